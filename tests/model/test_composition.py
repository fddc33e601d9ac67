import copy
import pickle

import pytest

import des_chem as dc
from tests.models import build
from tests.random_models import random_model

TICK = {"clock": dc.Deterministic()}


def cell():
    model = build(
        {"X": 0, "food": 99}, ("food -> X", {"propensity": "k*level*(food > 0)", "name": "eat", **TICK}), k=1
    )
    model.add_table("level", [0, 2], [1, 2])
    model.add_observable("twice", "2*X")
    model.add_trigger("twice >= 8", {"k": 0}, name="full")
    return model


def test_nested_includes_keep_their_own_names_and_share_the_rest(engine):
    guest = cell()
    before = repr(guest)
    pair = dc.Model()
    pair.include(guest, "a", share=["food"])
    pair.include(guest, "b", share=["food"])
    host = build({"sugar": 20})
    host.include(pair, "p", share={"food": "sugar"})
    assert list(host.species) == ["sugar", "p.a.X", "p.b.X"] and repr(guest) == before
    assert (list(host.reactions), list(host.triggers)) == (["p.a.eat", "p.b.eat"], ["p.a.full", "p.b.full"])
    result = dc.simulate(host, [2, 9], parameters={"p.b.k": 0.5}, engine=engine)
    assert [result[name].tolist() for name in ("p.a.X", "p.b.twice", "sugar")] == [[2, 4], [2, 8], [17, 12]]


def test_an_included_model_alone_follows_its_own_path():
    for seed in (4, 9, 11, 12, 13):
        guest, host = random_model(seed), dc.Model()
        host.include(guest, "g")
        traces = []
        for model in (guest, host):
            try:
                traces.append(dc.trace(model, 2, seed=1, max_events=200))
            except dc.SimulationError as error:
                traces.append(error.partial)
        assert (
            traces[0].drop(columns="name").values.tolist() == traces[1].drop(columns="name").values.tolist()
        )


def test_python_code_keeps_its_own_names_when_included():
    guest = build(
        {"X": 0}, ("0 -> X", {"propensity": lambda state, t: state["k"], "reads": ["k"], **TICK}), k=1
    )
    middle, host = dc.Model(), build({"X": 50}, k=7, speed=2)
    middle.include(guest, "g")
    host.include(middle, "m", share={"g.k": "speed"})
    assert dc.simulate(host, [3])["m.g.X"] == 6


def test_each_reaction_keeps_the_volume_of_its_model():
    own, plain, host = (build({"X": 0}, ("0 -> X", {"rate": 1, **TICK})) for _ in range(3))
    own.volume, host.volume = 2, 4
    host.include(own, "own")
    host.include(plain, "plain")
    result = dc.simulate(host, [1])
    assert (result["X"], result["own.X"], result["plain.X"]) == (4, 2, 4)


def test_a_name_never_takes_over_the_time_of_another_model():
    timed, shadowing = build({"X": 0}, ("0 -> X", {"rate": "2*t", **TICK})), build({}, t=100)
    with pytest.raises(dc.ModelError, match="parameter 't' clashes with the built-in"):
        timed.include(shadowing)
    shadowing.include(timed)
    assert dc.simulate(shadowing, [3.1])["X"] == dc.simulate(timed, [3.1])["X"] == 9


@pytest.mark.parametrize(
    "duplicate", [dc.Model.copy, copy.copy, copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m))]
)
def test_a_copy_is_independent(duplicate):
    model = cell()
    expected = dc.trace(model, 9, seed=1)
    twin = duplicate(model)
    assert dc.trace(twin, 9, seed=1).equals(expected)
    twin.add_reaction("X -> 0", 100)
    assert dc.trace(model, 9, seed=1).equals(expected) and not dc.trace(twin, 9, seed=1).equals(expected)


def test_a_reversible_equation_is_two_reactions():
    both = build({"A": 9, "B": 0}, ("2 A <-> B", {"rate": (1, 3)}))
    apart = build({"A": 9, "B": 0}, ("2 A -> B", {"rate": 1}), ("B -> 2 A", {"rate": 3}))
    assert dc.trace(both, 2, seed=1).equals(dc.trace(apart, 2, seed=1))


def test_the_dependency_graph():
    model = build(
        {"A": 0, "B": 0, "E": 1},
        ("E -> E + A", {"rate": 1, "name": "make"}),
        ("0 -> B", {"propensity": "level", "name": "read"}),
        ("E + B -> E", {"rate": 1, "delay": 1, "name": "hold"}),
    )
    model.add_observable("level", "A")
    edges = {(a, b): sorted(via) for a, b, via in model.dependency_graph().edges(data="species")}
    assert edges == {
        ("make", "read"): ["A"],
        ("read", "hold"): ["B"],
        ("hold", "make"): ["E"],
        ("hold", "hold"): ["B", "E"],
    }


def test_a_model_shows_its_reactions():
    model = cell()
    model.add_reaction("X -> 0", lifetime=dc.Gamma(2), name="<b>")
    assert "food -> X" in repr(model) and "lifetime Gamma(shape=2)" in repr(model)
    assert "&lt;b&gt;" in model._repr_html_()
