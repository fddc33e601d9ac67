"""Cached machine code is always that of the code in memory, for this processor, and whole."""

import importlib
import os
import subprocess
import sys
from pathlib import Path

import numba
import pytest

from des_chem.native import cache, jit
from des_chem.native.fingerprint import fingerprint

ROOT = Path(__file__).parents[2]
FILES = {
    "__init__": "",
    "numbers": "STEP = 1.0\nOFFSET = 0.0\nUNUSED = 5\n",
    "parts": '''
import numpy as np
from numba import types
from numba.extending import intrinsic, lower_builtin, type_callable
from des_chem.native.jit import kernel, share
from des_chem.native.structs import Array, Struct
from .numbers import STEP

TABLE = np.array([0.0, 0.0])

class Inner(Struct):
    first: float
    second: float

class Outer(Struct):
    inner: Array[Inner]

@intrinsic
def twice(typing, x):
    return x(x), lambda context, builder, signature, args: builder.fadd(args[0], args[0])

def plain(x):
    return x + 0.0

share(plain)

def same(x): ...

type_callable(same)(lambda context: lambda x: x)
lower_builtin(same, types.Float)(lambda context, builder, signature, args: args[0])

@kernel
def advance(x: float) -> float:
    """Words."""
    return same(plain(twice(x))) + STEP + TABLE[1]

def unreached():
    return 1
''',
    "entry": """
from des_chem.native.jit import Routine
from . import numbers
from .parts import Outer, advance

@Routine
def routine(outer: Outer, x: float) -> float:
    return advance(x) + numbers.OFFSET
""",
}


class Package:
    """A tiny package of kernels, whose routine gives 2x + 1."""

    def __init__(self, folder):
        self.name, self.compilations = folder.name, 0
        self.folder, self.cache = folder / folder.name, folder / "cache" / "des_chem"
        self.folder.mkdir()
        for name, text in FILES.items():
            (self.folder / f"{name}.py").write_text(text)

    def edit(self, name, old, new):
        path = self.folder / f"{name}.py"
        assert path.read_text().count(old) == 1
        path.write_text(path.read_text().replace(old, new))

    def module(self, name):
        return importlib.import_module(f"{self.name}.{name}")

    def forget(self):
        for name in [name for name in sys.modules if name.partition(".")[0] == self.name]:
            del sys.modules[name]

    def fresh(self):
        self.forget()
        return self.module("entry").routine

    def key(self):
        return fingerprint(self.fresh().__wrapped__)

    def answer(self):
        return self.fresh().call(0, 10.0)


@pytest.fixture
def package(tmp_path, monkeypatch):
    package, compile_function = Package(tmp_path), numba.cfunc

    def counted(*args, **options):
        package.compilations += 1
        return compile_function(*args, **options)

    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(cache.config, "CACHE_DIR", str(package.cache.parent))
    monkeypatch.setattr(numba, "cfunc", counted)
    yield package
    package.forget()


def python(code, *folders, **environment):
    paths = os.pathsep.join(map(str, (ROOT, *folders)))
    environment = os.environ | environment | {"PYTHONPATH": paths}
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("numbers", "STEP = 1.0", "STEP = 2.0"),
        ("numbers", "OFFSET = 0.0", "OFFSET = -0.0"),
        ("parts", "[0.0, 0.0]", "[0.0, 1e-300]"),
        ("parts", "first: float\n    second: float", "second: float\n    first: float"),
        ("parts", "second: float", "second: int"),
        ("parts", "builder.fadd", "builder.fmul"),
        ("parts", "x + 0.0", "x + 1.0"),
        ("parts", "args: args[0])", "args: builder.fneg(args[0]))"),
        ("parts", "lambda x: x)", "lambda x: types.float32)"),
        ("parts", "advance(x: float)", "advance(x: int)"),
        ("parts", "import kernel,", "import inlined as kernel,"),
        ("entry", "+ numbers", "- numbers"),
    ],
)
def test_whatever_a_routine_reaches_is_in_its_key(package, name, old, new):
    before = package.key()
    package.edit(name, old, new)
    assert package.key() not in (before, None)


def test_an_operator_that_no_name_leads_to_is_in_the_key(package):
    before = package.key()
    (package.folder / "operators.py").write_text(
        "import operator\nfrom numba.extending import lower_builtin\n"
        "from des_chem.native.simd import PackType\n"
        "lower_builtin(operator.matmul, PackType, PackType)(lambda *arguments: None)"
    )
    importlib.invalidate_caches()
    package.module("operators")
    assert package.key() not in (before, None)


def test_other_edits_keep_the_key(package):
    before = package.key()
    package.edit("numbers", "UNUSED = 5", "UNUSED = 6")
    package.edit("parts", "return 1", "return 2")
    package.edit("parts", "Words.", "Other words.")
    package.edit("entry", "@Routine", "# A comment.\n@Routine")
    assert package.key() == before is not None


@pytest.mark.parametrize("imported", ["entry", "numbers"])
def test_an_update_under_an_open_interpreter_does_not_reach_later_ones(package, imported):
    package.module(imported)
    package.edit("numbers", "STEP = 1.0", "STEP = 2.0")
    package.edit("parts", "x + 0.0", "x + 100.0")
    assert package.module("entry").routine.call(0, 10.0) == (21 if imported == "entry" else 121)
    assert (package.answer(), package.answer(), package.compilations) == (122, 122, 2)


def test_code_that_changes_in_memory_after_compiling_is_not_cached(package):
    routine = package.fresh()
    routine.load()
    package.module("parts").STEP = 2.0  # As a reload would, while `advance` stays compiled.
    jit.Routine(routine.__wrapped__).load()
    package.edit("numbers", "STEP = 1.0", "STEP = 2.0")
    assert package.answer() == 22


def test_a_damaged_file_is_replaced(package):
    package.answer()
    (file,) = package.cache.iterdir()
    whole = file.read_bytes()
    flipped = whole[:999] + bytes([whole[999] ^ 1]) + whole[1000:]
    for count, damaged in enumerate((b"", whole[: len(whole) // 2], flipped), 2):
        file.write_bytes(damaged)
        assert (package.answer(), package.answer(), package.compilations) == (21, 21, count)


def test_no_processor_loads_the_code_of_another(package, monkeypatch):
    package.answer()
    (own,) = package.cache.iterdir()
    with monkeypatch.context() as patch:
        codegen = type(cache.cpu_target.target_context.codegen())
        patch.setattr(codegen, "magic_tuple", lambda self: ("another", "kind", "+of,+processor"))
        package.answer()
    (other,) = set(package.cache.iterdir()) - {own}
    assert (package.answer(), package.compilations) == (21, 2)
    other.replace(own)
    assert (package.answer(), package.compilations) == (21, 3)


def test_a_full_disk_only_costs_time(package, monkeypatch):
    def full(path, content):
        path.touch()
        raise OSError("No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    assert package.answer() == 21
    assert list(package.cache.iterdir()) == []


def test_old_versions_are_cleared_away(package):
    package.cache.mkdir(parents=True)
    for age in range(50):
        (package.cache / f"routine-{age}.kernel").touch()
        os.utime(package.cache / f"routine-{age}.kernel", (age, age))
    assert (package.answer(), package.answer(), package.compilations) == (21, 21, 1)
    assert len(list(package.cache.iterdir())) == 32


@pytest.mark.slow
def test_disabling_numba_leaves_kernels_compiled_and_the_users_functions_not(package):
    code = f"from {package.name}.entry import routine; import numba; f = lambda: 0\n"
    code += "print(routine.call(0, 10.0), numba.njit(f) is f)"
    assert python(code, package.folder.parent, NUMBA_DISABLE_JIT="1").split() == ["21.0", "True"]


KEYS = """
import gc
from des_chem.native import jit, switches
first = jit.fingerprint(switches.next_turn.__wrapped__)
import des_chem.engines.compiled.runner
assert first == jit.fingerprint(switches.next_turn.__wrapped__)
routines = [thing.__wrapped__ for thing in gc.get_objects() if type(thing) is jit.Routine]
print(*sorted(jit.fingerprint(routine, jit._compile, jit._internal) for routine in routines))
"""


def test_every_routine_has_one_key_in_any_process():
    keys = python(KEYS, PYTHONHASHSEED="1").split()
    assert len(set(keys)) > 8
    assert python(KEYS, PYTHONHASHSEED="2", NUMBA_DISABLE_JIT="1").split() == keys


PATHS = """
import des_chem as dc
small = dc.Model()
small.add_species(X=5, Y=0)
small.add_reaction("X -> Y", rate=1)
large = small.copy()
large.add_reaction("0 -> X", rate="3 + sin(t)")
large.add_reaction("Y -> 0", lifetime=dc.Gamma(2))
large.add_trigger("sin(t) > 0.5", {"X": "X + 7"})
for engine in ("simpy", "compiled"):
    print([dc.simulate(m, 9, runs=3, seed=1, engine=engine)["X"].tolist() for m in (small, large)])
    print(dc.trace(large, 9, seed=1, engine=engine).time.tolist())
"""


@pytest.mark.slow
def test_disabling_numba_keeps_the_paths(tmp_path):
    compiled = python(PATHS, NUMBA_DISABLE_JIT="1", NUMBA_CACHE_DIR=str(tmp_path))
    files = {path: path.stat().st_mtime_ns for path in tmp_path.glob("*/*")}
    assert {path.name.partition("-")[0] for path in files} > {"next_run", "run_batch", "next_turn", "renew"}
    assert python(PATHS, NUMBA_CACHE_DIR=str(tmp_path)) == compiled == python(PATHS)
    # Compiling one routine has not changed the key of the next.
    assert {path: path.stat().st_mtime_ns for path in tmp_path.glob("*/*")} == files
