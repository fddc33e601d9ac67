"""Imports run one way."""

import ast
from pathlib import Path

import networkx as nx

PACKAGE = Path(__file__).parents[1] / "des_chem"
ENGINES = ("engines.simpy", "engines.compiled", "engines.methods")
LAYERS = (
    *("__main__", "cli", "plots", "teaching", "formats", "ensembles", "results", "engines", "native"),
    *("network", "model", "events", "clocks", "expressions", "coercion", "free_memory", "errors", "version"),
)


def imports():
    """(importer, imported, whether it happens inside a function), without the package's name."""
    for path in PACKAGE.rglob("*.py"):
        module = ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__")
        tree = ast.parse(path.read_text(encoding="utf-8"))
        deferred = {
            inner for node in ast.walk(tree) if isinstance(node, ast.FunctionDef) for inner in ast.walk(node)
        }
        for node in ast.walk(tree):
            if (
                isinstance(node, ast.ImportFrom)
                and node.module.startswith("des_chem.")
                and module != "__init__"
            ):
                source = node.module.removeprefix("des_chem.")
                for alias in node.names:
                    is_module = (PACKAGE / source.replace(".", "/") / f"{alias.name}.py").exists()
                    yield module, f"{source}.{alias.name}" if is_module else source, node in deferred


def layer(module):
    return LAYERS.index(module.partition(".")[0])


def is_a_result_calling_its_edge(importer, imported, deferred):
    return deferred and importer.startswith("results") and imported.startswith(("plots", "formats"))


def test_no_layer_imports_one_above_it():
    upward = [edge for edge in imports() if layer(edge[1]) < layer(edge[0])]
    assert [edge for edge in upward if not is_a_result_calling_its_edge(*edge)] == []


def test_no_engine_imports_another():
    for importer, imported, _ in imports():
        for engine in ENGINES:
            if imported.startswith(engine) and importer.startswith("engines"):
                assert importer.startswith(engine), (importer, imported)


def test_no_modules_import_each_other():
    graph = nx.DiGraph([edge[:2] for edge in imports() if not is_a_result_calling_its_edge(*edge)])
    assert len(graph) > 50
    assert list(nx.simple_cycles(graph)) == []
