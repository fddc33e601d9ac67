"""What only a process of its own can show."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import des_chem as dc

posix = pytest.mark.skipif(os.name != "posix", reason="it needs signals and pipes")


def start(line, **environment):
    return subprocess.Popen(
        [sys.executable, "-m", "des_chem", *line.split()],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        encoding="utf-8",
        env={**os.environ, **environment},
    )


def test_help_imports_nothing_heavy():
    code = (
        "import sys; before = set(sys.modules); from des_chem.cli import main;"
        "main(['--help']); main(['run', '--help']); main(['--version']);"
        "print({name.split('.')[0] for name in set(sys.modules) - before} - sys.stdlib_module_names)"
    )
    out = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "--until" in out
    assert out.splitlines()[-1] == "{'des_chem'}"


@posix
@pytest.mark.slow
def test_a_closed_pipe_ends_quietly_and_the_plot_is_still_saved(variant):
    variant("model.add_species(α=1)")
    line = "run variant.py --until 1 --points 20000 --seed 1 --engine simpy --plot a.png"
    with start(line, PYTHONIOENCODING="ascii") as process:
        assert process.stdout.readline() == "time,X,Y,α,total\n"
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == ("", 141)
    assert Path("a.png").stat().st_size > 1000


@posix
def test_ctrl_c_saves_the_finished_runs(variant):
    variant(
        "import itertools, signal, time\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job starts with it off.\n"
        "calls = itertools.count()\n"
        "def law(state, t):\n"
        "    if next(calls) == 100:\n"
        "        print('under way', flush=True)\n"
        "        time.sleep(60)\n"
        "    return 1\n"
        "model.add_reaction('0 -> Y', propensity=law, reads=['X'])"
    )
    with start("run variant.py --until 1 --runs 1000 --workers 1 --out a.nc") as process:
        assert process.stderr.readline() == "under way\n"
        process.send_signal(signal.SIGINT)
        out, err = process.communicate(timeout=30)
    saved = dc.load_result("a.nc")
    assert (process.returncode, out) == (130, "")
    assert 0 < len(saved.runs) < 100
    assert err == (
        f"des-chem: interrupted. Saved the {len(saved.runs)} finished of 1,000 runs to a.nc. "
        f"The seed was {saved.seed}.\n"
    )
