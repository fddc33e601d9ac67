"""Imports run one way, and a name stands for one thing."""

import ast
from collections import Counter
from functools import cache
from importlib import import_module
from pathlib import Path

import networkx as nx

PACKAGE = Path(__file__).parents[1] / "des_chem"
ENGINES = ("engines.simpy", "engines.compiled", "engines.methods", "engines.mean_field")
LAYERS = (
    *("__main__", "cli", "plots", "teaching", "formats", "analysis", "ensembles", "results", "engines"),
    *("native", "network", "model", "events", "clocks", "expressions", "spreadsheet", "text", "coercion"),
    *("free_memory", "errors", "version", "atomic", "axes", "wording"),
)


@cache
def nodes_of(path):
    return [node for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, ast.stmt)]


def imports():
    """(importer, imported), without the package's name. Imports inside functions count too."""
    for path in PACKAGE.rglob("*.py"):
        module = ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__")
        for node in nodes_of(path):
            if (
                isinstance(node, ast.ImportFrom)
                and node.module.startswith("des_chem.")
                and module != "__init__"
            ):
                source = node.module.removeprefix("des_chem.")
                for alias in node.names:
                    is_module = (PACKAGE / source.replace(".", "/") / f"{alias.name}.py").exists()
                    yield module, f"{source}.{alias.name}" if is_module else source


def layer(module):
    return LAYERS.index(module.partition(".")[0])


def test_no_layer_imports_one_above_it():
    assert [edge for edge in imports() if layer(edge[1]) < layer(edge[0])] == []


def test_no_engine_imports_another():
    for importer, imported in imports():
        for engine in ENGINES:
            if imported.startswith(engine) and importer.startswith("engines"):
                assert importer.startswith(engine), (importer, imported)


def test_analysis_imports_no_engine():
    assert [
        edge for edge in imports() if edge[0].startswith("analysis") and edge[1].startswith(ENGINES)
    ] == []


def test_no_modules_import_each_other():
    graph = nx.DiGraph(list(imports()))
    assert len(graph) > 50
    assert list(nx.simple_cycles(graph)) == []


def repeated(names):
    assert len(names) > 50
    return [name for name, count in Counter(names).items() if count > 1]


def test_no_two_modules_share_a_name():
    assert repeated([path.stem for path in PACKAGE.rglob("*.py") if path.stem != "__init__"]) == []


def test_no_two_classes_share_a_name():
    trees = [ast.parse(path.read_text(encoding="utf-8")) for path in PACKAGE.rglob("*.py")]
    nodes = [node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ClassDef)]
    assert repeated([node.name for node in nodes]) == []


def test_classes_stay_where_the_reference_has_named_them():
    homes = {"LiveClock": "clocks.live", "Event": "events.event", "Completion": "events.scheduled"}
    for name, home in homes.items():
        assert isinstance(getattr(import_module(f"des_chem.{home}"), name), type)
