"""Large models are set up a column at a time, and come out as they would one part at a time."""

import gc
import math
from collections import defaultdict
from unittest.mock import patch

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import des_chem as dc
from des_chem.engines.compiled import layout
from des_chem.engines.compiled.transition_tables import TransitionTables
from des_chem.model import spreading
from des_chem.model.bulk import collector_paused
from des_chem.network import alike
from des_chem.network.build import network_of
from des_chem.network.dependents import dependents
from tests.models import build
from tests.random_models import random_gsmp, random_hybrid, random_model

RATES = [0, 1, 2.5, "k", "2 * k", "k * (2 + sin(t))", "k * X0", "k / (1 + X1)"]


def repetitive(seed):
    rng, model = np.random.default_rng(seed), dc.Model(volume=[None, 2, "k"][seed % 3])
    model.add_species({f"X{n}": 3 for n in range(6)})
    model.add_parameters(k=0.5)
    for n in range(60):
        sides = [" + ".join(f"X{x}" for x in rng.integers(6, size=rng.integers(4))) or "0" for _ in "ab"]
        if n % 6:
            model.add_reaction(" -> ".join(sides), RATES[rng.integers(len(RATES))], name=f"r{n}")
        else:
            model.add_reaction(f"X{rng.integers(6)} -> {sides[1]}", lifetime=[1, "k"][n % 4 // 2])
    model.add_observable("some", "firings(r1) + firings(r59)")
    return model


def on_a_graph(seed):
    graph = nx.gnm_random_graph(18, 25, seed, directed=seed % 2)
    graph.add_edge(3, 3)
    graph.add_edge(4, 9, beta=3)
    graph.nodes[5].update(I=1, period=7)
    person = build({"S": "1 - I", "I": 0}, ("I -> S", {"lifetime": dc.Gamma(2, mean="period")}), period=2)
    person.add_reaction("I -> I + W", "shed * (2 + sin(t))")
    person.add_reaction("S + W -> I", "0.1 / (1 + S)")
    person.add_reaction("I -> 0", 1, outcomes={"S": 1, "2 S": 1}, delay=dc.Weibull(2))
    contact = build({"Used": 0}, ("Used -> 0", {"rate": 1}), beta=1)
    contact.add_reaction(
        "source.I + target.S -> source.I + target.I + Used", "beta", clock=dc.Weibull(2), name="infect"
    )
    contact.add_reaction("source.S + target.S -> source.S", 0.1)
    contact.add_observable("cases", "firings(infect)")
    host = build({"W": 0}, shed=1)
    host.include_graph(graph, node=person, edge=contact)
    return host


def described(model, fewest):
    with patch.object(alike, "FEWEST_ALIKE", fewest), patch.object(alike, "_AT_ONCE", 7):
        network = network_of(model.copy())
    links = [link._replace(reads=sorted(link.reads)) for link in network.links]
    return links, network.channels, network.delays, network.populations, network.groups, network.amounts


@settings(max_examples=15)
@given(make=st.sampled_from([repetitive, on_a_graph]), seed=st.integers(0, 1000))
def test_followers_are_what_they_would_be_if_built_alone(make, seed):
    model = make(seed)
    with patch.object(alike, "FEWEST_ALIKE", 2):
        assert sum(map(len, alike.followers_of(list(model.reactions.values()), False).values())) > 10
    assert described(model, 2) == described(model, 10**9)


@pytest.mark.parametrize("seed", range(2))
def test_copies_are_what_they_would_be_if_renamed_alone(seed, monkeypatch):
    together = repr(vars(on_a_graph(seed)._parts) | {"common_clocks": 0, "unrecorded": 0})
    monkeypatch.setattr(spreading._Spreader, "_is_uniform", lambda *_: False)
    assert together == repr(vars(on_a_graph(seed)._parts) | {"common_clocks": 0, "unrecorded": 0})


@pytest.mark.parametrize("name", ["Y", "k"])
def test_an_unknown_species_among_many_is_named(name):
    model = build({"X": 1}, *[("X -> 0", {"rate": 1})] * 50, (f"X -> {name}", {"rate": 1}), k=1)
    with pytest.raises(dc.ModelError, match=f"reaction 'X -> {name}': unknown species '{name}'"):
        dc.simulate(model, 1)


@settings(max_examples=40)
@given(
    st.sampled_from([random_model, random_gsmp, random_hybrid, repetitive, on_a_graph]), st.integers(0, 1000)
)
def test_the_compiled_engine_updates_what_the_graph_names(make, seed):
    network = network_of(make(seed))
    tables, found = TransitionTables(network), defaultdict(list)
    kinds = [*(("channel", k) for k in range(len(network.channels))), *tables.others]
    for value, code in zip(*tables.readers(), strict=True):
        found[value, kinds[code][0]].append(kinds[code][1])
    order = "channel", layout.POPULATION, layout.TRIGGER, layout.GROUP, layout.IMMEDIATE, layout.FLOW
    for value, readers in enumerate(dependents(network)):
        assert [found[value, kind] for kind in order] == list(map(sorted, readers))


def test_the_collector_is_left_as_it_was():
    with pytest.raises(ZeroDivisionError), collector_paused():
        assert not gc.isenabled()
        raise ZeroDivisionError
    frozen = gc.get_freeze_count()
    with collector_paused():
        many = [[] for _ in range(150_000)]
    assert gc.isenabled()
    assert frozen - len(many) // 10 < gc.get_freeze_count() <= frozen


def starting(count):
    model = build({}, n=4, k=0.5)
    for n in range(count):
        model.add_parameters({f"a{n}": n % 5, f"b{n}": f"exp(a{n}) * k + t"})
        model.add_species({f"I{n}": n % 3, f"S{n}": f"n - I{n}", f"T{n}": f"2 * S{n}"})
    return model


def test_first_values_that_share_a_formula(engine):
    options = {"start": 2, "initial": {"I3": 2, "S4": 9}, "engine": engine, "seed": 1}
    record = [f"{name}{n}" for name in "STb" for n in range(30)]
    result = dc.simulate(starting(30), [2], record=record, per_run={"n": [4, 7], "a5": [1, 2]}, **options)
    for n in range(30):
        left = [9, 9] if n == 4 else [total - (2 if n == 3 else n % 3) for total in (4, 7)]
        assert result[f"S{n}"][:, 0].tolist() == left == (result[f"T{n}"][:, 0] / 2).tolist()
        assert result[f"b{n}"][:, 0].tolist() == [
            math.exp(a) * 0.5 + 2 for a in ((1, 2) if n == 5 else [n % 5] * 2)
        ]


@pytest.mark.parametrize(("total", "culprit"), [(1, "S2"), (2.5, "S0")])
def test_a_shared_formula_that_gives_no_count(total, culprit):
    with pytest.raises(dc.ModelError, match=f"the initial count of {culprit} "):
        dc.simulate(starting(30), 1, parameters={"n": total})
