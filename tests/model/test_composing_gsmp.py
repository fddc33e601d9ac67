"""Outcomes, immediate reactions, assignments, draws, ages and integrals, in models that are put together."""

import copy
import pickle

import pytest
from hypothesis import Phase, given, settings

import des_chem as dc
from des_chem.expressions.functions import YIELDING
from des_chem.expressions.parser import parse
from tests.gsmp_models import clinic, gsmp_models, path_of
from tests.models import build

TICK = {"clock": dc.Deterministic()}


def test_every_feature_keeps_its_path_under_nested_prefixes(engine):
    ward, host = dc.Model(), dc.Model()
    for own in YIELDING:
        ward.add_table(own, [0], [1])
    ward.include(clinic(), "a")
    host.include(ward, "w", share={"a.p": "t", "a.rush": "w.a.n"})
    assert path_of(host, engine, 20) == path_of(clinic(), engine, 20)
    assert "w.a.Dead + 2 w.a.Note" in set(dc.trace(host, 20, seed=3, engine=engine)["outcome"])


@settings(max_examples=20, phases=[Phase.generate])
@given(gsmp_models())
@pytest.mark.slow
def test_any_combination_keeps_its_path_when_included(model):
    host = dc.Model()
    host.include(model, "outer")
    assert path_of(host) == path_of(model)


def test_two_copies_count_and_draw_apart(engine):
    cell = build({"X": 0}, ("0 -> 0", {"rate": "k", "assign": {"X": "X + poisson(1e6)"}, **TICK}), k=1)
    cell.add_observable("bursts", "firings(0 -> 0)")
    cell.add_observable("exposure", "integral(k)")
    host = dc.Model()
    for prefix in "ab":
        host.include(cell, prefix)
    result = dc.simulate(host, [1.5, 3], parameters={"b.k": 2}, seed=1, engine=engine)
    assert [result[own][-1] for own in ("a.bursts", "b.bursts", "a.exposure", "b.exposure")] == [3, 6, 3, 6]
    assert 0 < abs(result["a.X"][1] - result["b.X"][0]) < 2e4


def test_sharing_never_makes_two_draws_one():
    guest = build({}, a=1, b=1, gap=0)
    guest.add_trigger("t > 1", {"gap": "normal(a) - normal(b) + 2 * normal(b) - 2 * normal(a)"})
    host = build({}, k=1)
    host.include(guest, "g", share={"a": "k", "b": "k", "gap": "gap"})
    alone, inside = (dc.simulate(model, [2], seed=1, record=["gap"])["gap"] for model in (guest, host))
    assert inside == alone != 0


@pytest.mark.parametrize("prefix", [None, "g"])
@pytest.mark.parametrize("own", ["n", "t", "pi", "k"])
def test_a_drawn_value_hides_only_what_it_hid_before(own, prefix):
    options = {"draw": {own: "k + 10"}, "assign": {"X": f"{own} + Y"}}
    guest = build({"X": 0, "Y": 100}, ("0 -> 0", {"rate": 1, **options, **TICK}), k=1)
    host = dc.Model()
    host.include(guest, prefix, share={"X": "X", "Y": f"{prefix}.n" if prefix else "n"})
    assert dc.simulate(host, [1.5])["X"] == 111


@pytest.mark.parametrize("own", YIELDING)
@pytest.mark.parametrize("kind", ["species", "parameter", "observable", "table", "the host's table"])
def test_a_model_can_declare_the_name_of_a_function(own, kind):
    guest = build({"X": 0, "Y": 0})
    use = f"{own}(t)" if kind.endswith("table") else own
    guest.add_reaction("0 -> X", use, **TICK)
    guest.add_trigger("t > 1", {"Y": f"{use} + {use}"})
    guest.add_observable("seen", use)
    host = dc.Model()
    {
        "species": lambda: guest.add_species({own: 2}),
        "parameter": lambda: guest.add_parameters({own: 2}),
        "observable": lambda: guest.add_observable(own, 2),
        "table": lambda: guest.add_table(own, [0], [2]),
        "the host's table": lambda: [host.add_table(stem + own, [0], [2]) for stem in ("", "g.")],
    }[kind]()
    host.include(guest)
    host.include(guest, "g")
    result = dc.simulate(host, [3.1], engine="simpy")
    assert [result[stem + name] for stem in ("", "g.") for name in ("X", "Y", "seen")] == [6, 4, 2] * 2


def test_a_table_of_the_host_takes_over_no_age_and_no_draw_of_a_reaction():
    host = dc.Model()
    for own in ("age", "poisson", "firings", "propensity", "uniform", "binomial"):
        host.add_table(own, [0], [1])
    host.include(clinic())
    assert path_of(host, until=9) == path_of(clinic(), until=9)


@pytest.mark.parametrize("own", YIELDING)
def test_a_file_can_define_a_function_of_such_a_name(own):
    from des_chem.formats.sbml.writer import plain_sbml

    model = build({"X": 0}, ("0 -> X", {"rate": "level(t)"}))
    model.add_table("level", [0], [2])
    loaded = dc.load_model(plain_sbml(model).replace("level_at", own))
    assert dc.simulate(loaded, 9, seed=1)["X"].tolist() == dc.simulate(model, 9, seed=1)["X"].tolist()


@pytest.mark.parametrize("duplicate", [dc.Model.copy, copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m))])
def test_a_copy_takes_the_same_path(duplicate):
    model = clinic()
    assert path_of(model, until=9) == path_of(duplicate(model), until=9)


def test_the_dependency_graph_follows_outcomes_assignments_weights_and_ages():
    model = build(
        dict.fromkeys("ABCDE", 0),
        ("0 -> 0", {"rate": 1, "outcomes": {"A": 1, "B": "E"}, "name": "branch"}),
        ("A -> 0", {"rate": "age(A) * k", "assign": {"C": "poisson(2)"}, "name": "aged"}),
        ("D -> E", {"immediate": True, "weight": "B", "priority": "C", "assign": {"k": 2}, "name": "now"}),
        ("0 -> 0", {"propensity": "branches", "name": "watch"}),
        k=1,
    )
    model.add_observable("branches", "firings(branch)")
    assert {(a, b): via for a, b, via in model.dependency_graph().edges(data="species")} == {
        ("branch", "aged"): ["A"],
        ("branch", "now"): ["B"],
        ("branch", "watch"): ["firings of branch"],
        ("aged", "aged"): ["A"],
        ("aged", "now"): ["C"],
        ("now", "now"): ["D"],
        ("now", "aged"): ["k"],
    }
    assert {"k", "now", "firings of branch"} <= {text.get_text() for text in dc.plot_graph(model).texts}


def test_a_model_shows_every_feature():
    host = dc.Model()
    host.include(clinic(), "c")
    for text in (
        "immediate, priority 1 + c.p, weight c.Queue",
        "outcome c.Well (1 - c.p) or c.Dead + 2 c.Note (c.p)",
        "draw c.n = poisson(c.rush), c.Queue = c.Queue + c.n, c.rush = uniform() + uniform()",
        "draw c.n = binomial(c.Queue, 0.5), c.Queue = c.Queue - c.n",
        "rate 0.3 * age(c.Queue)",
        "c.area = integral(c.Queue * t), c.arrivals = firings(c.arrive)",
    ):
        assert text in repr(host) and text in host._repr_html_()


@pytest.mark.parametrize("label", ["a.b", ".a", "A -> 0 (2)", "it's", 'a "b"', "back\\slash", "1"])
def test_the_text_of_firings_reads_back(label):
    quote = '"' if "'" in label else "'"
    expression = parse(f"firings({quote}{label}{quote})")
    assert parse(str(expression)) == expression and expression.args[0].value == label
