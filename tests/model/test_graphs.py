"""A model on each node and edge of a graph."""

import math
import pickle

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import des_chem as dc
from des_chem.model.arguments import as_name
from des_chem.model.spreading import spelled
from tests.marks import slow_on_simpy
from tests.models import build
from tests.stats import SIGNIFICANCE, assert_counts, assert_mean

INFECT = "source.I + target.S -> source.I + target.I"


def model(species=None, parameters=None, *reactions):
    return build(species, *reactions, **(parameters or {}))


def person(lifetime=1, **parameters):
    return model({"S": "1 - I", "I": 0, "R": 0}, parameters, ("I -> R", {"lifetime": lifetime}))


def contact(rate="beta", clock=None, **parameters):
    return model({}, parameters, (INFECT, {"rate": rate, "clock": clock, "name": "infect"}))


def on(graph, node, edge=None, host=None):
    host = host or dc.Model()
    host.include_graph(graph, node=node, edge=edge)
    return host


def star(leaves):
    graph = nx.star_graph(leaves)
    graph.nodes[0]["I"] = 1
    return graph


def values(host, *names, time=0, **options):
    result = dc.simulate(host, [time], seed=1, record=names, engine="simpy", **options)
    return [result[name][0] for name in names]


def weibull(shape, scale):
    return dc.Weibull(shape, mean=scale * math.gamma(1 + 1 / shape))


@slow_on_simpy
def test_a_star_infects_a_binomial_number_of_leaves(engine):
    host = on(star(8), person(), contact(1, weibull(2, 1.6)))
    result = dc.simulate(
        host, [5], runs=1000 if engine == "compiled" else 250, seed=43, engine=engine, workers=1
    )
    assert_counts(result["R"][:, 0] - 1, stats.binom(8, 0.323366))


def everything():
    """Each feature, on a node or an edge."""
    node = model(
        {"S": 1, "I": 0, "R": 0, "D": 0, "Alert": 0, "Load": 0},
        {"p": 0.2, "care": 1},
        ("I -> 0", {"lifetime": dc.Gamma(2, mean=3), "outcomes": {"R": "1 - p", "D": "p"}, "name": "end"}),
        ("R -> S", {"rate": 0.5, "delay": 0.3}),
        ("I -> I", {"rate": 1, "assign": {"Load": "Load + poisson(2)"}}),
        ("Alert -> 0", {"immediate": True, "assign": {"care": "care / 2"}}),
    )
    node.add_trigger("Load > 3", {"Load": 0, "Alert": 1})
    node.add_observable("ended", "firings(end)")
    node.add_observable("days", "integral(I)")
    node.set_ages("I", 0.5)
    edge = model(
        {"Open": 1, "Shut": 0},
        {"beta": 2},
        (f"Open + {INFECT} + Open", {"rate": "beta * source.care * min(age(source.I), 1)", "name": "infect"}),
        ("Open <-> Shut", {"rate": ("0.1 + crowding", 1)}),
    )
    edge.add_observable("cases", "firings(infect)")
    graph = nx.grid_2d_graph(3, 3)
    graph.add_node("alone")
    graph.nodes[1, 1].update(S=0, I=1)
    host = on(graph, node, edge)
    host.add_observable("crowding", "I / 10")
    return host


def test_every_feature_gives_one_path_on_both_engines_and_the_totals_add_up():
    host = everything()
    names = [*host.species, *host.observables]
    first, second = (
        dc.simulate(host, 8, runs=6, seed=2, record=names, engine=engine, workers=1)
        for engine in ("simpy", "compiled")
    )
    assert first.events.max() > 200
    for name in names:
        np.testing.assert_array_equal(first[name], second[name], name)
    for total in ("S", "I", "R", "D", "Load", "Open", "cases", "ended", "days"):
        terms = [first[name] for name in names if name.endswith(f".{total}")]
        assert len(terms) == (24 if total in ("Open", "cases") else 10)
        assert first[total].any()
        np.testing.assert_allclose(first[total], sum(terms))
    np.testing.assert_array_equal(1 + first["cases"] - first["ended"], first["I"])
    assert first["Load"].dtype == first["I"].dtype == np.int64


def test_totals_and_the_hosts_own_are_recorded_by_default(engine):
    host = on(star(3), person(), contact(beta=9), model({"W": 2}))
    host.add_observable("share", "I / 4")
    for each in (host, host.copy(), pickle.loads(pickle.dumps(host))):
        result = dc.simulate(each, 3, seed=1, engine=engine)
        assert result.names == ["W", "S", "I", "R", "share"]
        assert (result["R"].dtype, result["R"][-1]) == (np.int64, 4)
    events = dc.trace(host, 3, seed=1, engine=engine)
    assert list(events) == ["time", "name", "kind", "W", "S", "I", "R"]
    assert list(events["S"][:3]) == [2, 1, 0]
    assert set(events["name"][:3]) == {f"edge.0.{leaf}.infect" for leaf in (1, 2, 3)}
    outer = dc.Model()
    outer.include(host, prefix="town")
    assert dc.simulate(outer, 1, seed=1, engine=engine).names == [f"town.{name}" for name in result.names]


def test_a_total_is_that_of_the_nodes_if_edges_have_the_name_too():
    host = on(nx.path_graph(3), model({"X": 1}), model({"X": 10, "Y": 10}))
    assert values(host, "X", "Y", "edge.0.1.X") == [3, 40, 10]


def test_a_graph_of_graphs():
    host = on(nx.path_graph(["a", "b"]), on(star(2), person(), contact(beta=50)))
    result = dc.simulate(host, [5], seed=1, initial={"node.b.node.0.I": 0}, engine="simpy")
    assert {name: result[name][0] for name in result.names} == {"S": 3, "I": 0, "R": 3}


def test_a_total_follows_a_count_that_is_set_from_outside():
    host = on(nx.path_graph(3), person(), contact(beta=0))
    host.add_trigger("R == 2", stop=True)
    simulation = dc.Simulation(host, seed=1)
    simulation.state.update({"node.0.I": 1, "node.2.I": 1, "node.2.S": 0})
    assert (simulation.state["I"], simulation.state["S"]) == (2, 2)
    simulation.run(5)
    assert (simulation.stopped, simulation.now) == (True, 1)


def test_a_total_in_a_rate(engine):
    """Two molecules on each of three nodes leave at a rate that the total slows: a pure death at rate 1."""
    node = model({"X": 2}, {}, ("X -> 0", {"rate": "1 / max(everyone, 1)"}))
    host = on(nx.empty_graph(3), node)
    host.add_observable("everyone", "X")
    result = dc.simulate(host, [3], runs=400, seed=3, engine=engine, workers=1)
    steps = stats.poisson(3)
    assert_counts(6 - result["X"], [*steps.pmf(range(6)), steps.sf(5)])


def test_the_names_of_nodes():
    labels = ["Ann Lee", "Ann_Lee", 7, "7", (2, -3), 1.5, "", frozenset("ba"), "José", object()]
    texts = ["Ann_Lee__2", "Ann_Lee", "7", "7__2", "2__3", "1_5", "_", "a_b", "José", "9"]
    host = on(nx.path_graph(labels), model({"X": 0}))
    assert list(host.species) == [f"node.{text}.X" for text in texts]
    assert values(host, "X", "node.7.X", initial={"node.7.X": 4, "node.2__3.X": 1}) == [5, 4]


atoms = st.integers(-2, 2) | st.text("1_2 .-", max_size=4) | st.sampled_from([1.5, 1000, "1000"])


@settings(max_examples=200)
@given(st.lists(atoms | st.tuples(atoms, atoms), unique=True, max_size=12))
def test_distinct_nodes_have_distinct_names(labels):
    texts = spelled(labels)
    assert len(set(texts.values())) == len(labels)
    assert all(as_name(f"node.{text}", "node").count(".") == 1 for text in texts.values())


@pytest.mark.parametrize(
    ("kind", "edges"),
    [
        (nx.Graph, ["0.1", "1.0", "1.1"]),
        (nx.DiGraph, ["0.1", "1.1"]),
        (nx.MultiGraph, ["0.1.0", "0.1.1", "1.0.0", "1.0.1", "1.1.0"]),
        (nx.MultiDiGraph, ["0.1.0", "0.1.1", "1.1.0"]),
    ],
)
def test_each_kind_of_graph(kind, edges):
    graph = kind([(0, 1), (0, 1), (1, 1)])
    graph.add_node(2)
    host = on(graph, model({"S": 1, "I": 0}), contact(beta=1))
    assert list(host.reactions) == [f"edge.{edge}.infect" for edge in edges]
    assert host.reactions[f"edge.{edges[0]}.infect"].reactants == (("node.0.I", 1), ("node.1.S", 1))
    assert values(host, "S") == [3]


def test_an_empty_graph(engine):
    result = dc.simulate(on(nx.Graph(), person(), contact(beta=1)), 1, seed=1, engine=engine)
    assert result.names == ["S", "I", "R"]
    assert not result["S"].any()


def test_an_edge_may_declare_what_its_ends_have():
    edge = contact("beta * target.risk", beta=1)
    bare = on(star(3), person(risk=2), edge)
    edge.add_species({"source.I": 5, "target.S": 0, "target.I": 1})
    edge.add_parameters({"target.risk": 0})
    assert on(star(3), person(risk=2), edge)._parts == bare._parts


@pytest.mark.parametrize("owner", ["host", "node", "edge", "all", "later"])
def test_a_parameter_is_shared_wherever_it_is_declared(owner):
    def own(role):
        return {"beta": 0, "double": "2 * beta"} if owner in (role, "all") else {}

    host = on(star(3), person(**own("node")), contact("double", **own("edge")), model({}, own("host")))
    host.add_parameters(own("later") if owner == "later" else {})
    assert list(host.parameters) == ["beta", "double"]
    result = dc.simulate(host, [5], seed=1, sweep={"beta": [0, 100]}, engine="simpy")
    assert result["R"].tolist() == [[1], [4]]


def test_the_hosts_value_wins():
    host = on(star(1), person(beta=1), contact(beta=2), model({}, {"beta": 3}))
    assert dict(host.parameters) == {"beta": 3}


def test_attributes_set_counts_and_parameters_and_what_follows_from_them():
    graph = nx.path_graph(3)
    graph.nodes[0].update({"I": np.True_, "half": np.float32(2), "colour": "red", 5: None, "t": "x"})
    graph.nodes[1].update(I=np.int8(1))
    graph.nodes[2].update(I=1.0, period=9)
    host = on(graph, person("period + 0 * t", period="2 * half"), host=model({}, {"half": 0.5}))
    assert list(dc.trace(host, 10, seed=1, engine="simpy")["time"]) == [1, 4, 9]
    assert list(dc.trace(host, 10, seed=1, engine="simpy", parameters={"half": 3})["time"]) == [4, 6, 9]


def test_an_attribute_needs_no_declaration_and_reaches_the_hosts_definitions():
    graph = star(2)
    graph.edges[0, 1]["weight"], graph.edges[0, 2]["weight"] = 0, 100
    direct = on(graph, person(), contact("weight"))
    derived = on(graph, person(), contact("k"), model({}, {"weight": 1, "k": "2 * weight"}))
    for host in (direct, derived):
        assert values(host, "node.1.R", "node.2.R", time=5) == [0, 1]


def test_a_parameter_that_a_node_assigns_is_its_own():
    node = model({"X": 0}, {"k": 1, "start": "k", "size": "X + 1"})
    node.add_trigger("X > 0 and t > 1", {"k": "k + 10"})
    graph = nx.path_graph(2)
    graph.nodes[0]["X"] = 3
    names = ("node.0.k", "node.1.k", "start", "node.0.size", "node.1.size")
    assert values(on(graph, node), *names, time=2, parameters={"k": 2}) == [12, 2, 2, 4, 1]


def test_an_edge_assigns_its_own_its_ends_and_the_hosts():
    edge = model({}, {"uses": 0})
    edge.add_trigger("t > 1", {"uses": "uses + 1", "target.got": "target.got + 1", "all": "all + 1"})
    host = on(nx.DiGraph([(0, 1), (2, 1)]), model({}, {"got": 0}), edge, model({}, {"all": 0}))
    assert values(host, "edge.0.1.uses", "node.0.got", "node.1.got", "all", time=2) == [1, 0, 2, 2]


@slow_on_simpy
def test_a_trigger_of_the_host_changes_a_shared_parameter(engine):
    host = on(star(5), person(100), contact(beta=0.5))
    host.add_trigger("t >= 1", {"beta": 0})
    result = dc.simulate(host, [9], runs=200, seed=4, engine=engine, workers=1)
    assert_counts(result["I"] - 1, stats.binom(5, 1 - math.exp(-0.5)))


def test_tables_volumes_callables_and_the_hosts_species():
    node = dc.Model(volume=4)
    node.add_species(X=0)
    node.add_table("flow", [0, 1], [5, 0])
    node.add_reaction("0 -> X", rate="flow")
    edge = dc.Model()
    edge.add_reaction(
        "source.X -> Sink", propensity=lambda s, t: s["k"] * s["source.X"], reads=["k", "source.X"]
    )
    host = on(nx.DiGraph([(0, 1)]), node, edge, model({"Sink": 0}, {"k": 10}))
    result = dc.simulate(host, [5], runs=100, seed=5, record=["Sink", "node.0.X", "X"], workers=1)
    assert not result["node.0.X"].any()
    for name in ("Sink", "X"):
        assert_mean(result[name], 20, 20)


def assigning(made, target):
    made.add_trigger("t > 1", {target: 0})
    return made


def aged(made):
    made.add_species({"source.I": 0})
    made.set_ages("source.I", 1)
    return made


def attributed(**attributes):
    graph = nx.path_graph(["a", "b c"])
    graph.nodes["b c"].update(attributes)
    graph.edges["a", "b c"].update(attributes)
    return graph


MISTAKES = {
    "given \\[.*networkx graph": lambda: ([(0, 1)], person()),
    "node=None. Give a Model": lambda: (star(1), None),
    "edge='S -> I'": lambda: (star(1), person(), "S -> I"),
    "source.Q, but nodes have no 'Q'": lambda: (star(1), person(), contact("source.Q")),
    "target.Q, but nodes have no": lambda: (star(1), person(), model({"target.Q": 0})),
    "'k' is a parameter of the node": lambda: (star(1), person(k=1), model({"target.k": 0})),
    "ages of source.I": lambda: (star(1), person(), aged(dc.Model())),
    "Write source.I or target.I": lambda: (star(1), person(), contact("I")),
    "Write source.beta or": lambda: (star(1), assigning(person(beta=1), "beta"), contact()),
    "'beta', of which each node": lambda: (star(1), assigning(person(beta=1), "beta"), contact(beta=1)),
    "'k', of which each edge": lambda: (star(1), person("k"), assigning(contact(k=1), "k")),
    "assigns 'k', which only the node": lambda: (star(1), person(k=1), assigning(contact(), "k")),
    "changes a 'used' of its own": lambda: (star(1), assigning(person(used=1), "used")),
    r"different values \(1.0 and 2.0": lambda: (star(1), person(beta=1), contact(beta=2)),
    "'W' clashes with an existing species": lambda: (star(1), model({"W": 1})),
    "'W' clashes with an existing": lambda: (star(1), person(W=1)),
    "attribute 'I' of node 'b c' is -1": lambda: (attributed(I=-1), person()),
    "attribute 'I' of node 'b c' is 0.5": lambda: (attributed(I=np.float64(0.5)), person()),
    "attribute 'I' of node 'b c' is 'yes'": lambda: (attributed(I="yes"), person()),
    "attribute 'I' of node 'b c' is nan": lambda: (attributed(I=math.nan), person()),
    r"'beta' of edge \('a', 'b c'\) is None": lambda: (attributed(beta=None), person(), contact(beta=1)),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_named_and_changes_nothing(message):
    host = model({"W": 0}, {"used": 1}, ("0 -> W", {"rate": "used"}))
    before = host.copy()
    with pytest.raises(dc.ModelError, match=message):
        host.include_graph(*MISTAKES[message]())
    assert host._parts == before._parts


def test_the_host_cannot_assign_what_each_node_has_its_own_of():
    host = assigning(on(star(1), assigning(person(k=1), "k")), "k")
    with pytest.raises(dc.ModelError, match="assigns to 'k', but the nodes or edges of a graph each change"):
        dc.simulate(host, 1)


def test_clocks_take_shared_parameters_and_attributes(engine):
    graph = nx.DiGraph([(0, 1), (0, 2)])
    graph.nodes[0].update(I=1, period=50)
    graph.edges[0, 2]["wait"] = 7
    node, edge = (
        person(dc.Deterministic(mean="2 * period"), period=1),
        contact(1, dc.Deterministic(mean="wait"), wait=1),
    )
    events = dc.trace(on(graph, node, edge), 200, run=1, per_run={"wait": [0.5, 3]}, seed=1, engine=engine)
    assert list(events["time"]) == [3, 5, 7, 9, 100]


def test_totals_with_values_for_each_run_and_after_a_snapshot(engine):
    host = on(nx.path_graph(3), person(2), contact(beta=0))
    options = {"engine": engine, "workers": 1}
    first = dc.simulate(host, [1], per_run={"node.0.I": [0, 1]}, seed=1, snapshot=True, **options)
    assert first["I"].tolist() == [[0], [1]]
    later = dc.simulate(host, [1.5, 2.5, 4], start=first.snapshot, initial={"node.2.I": 2}, **options)
    assert later["I"].tolist() == [[2, 2, 0], [3, 2, 0]]


def test_a_drawn_value_and_a_name_of_the_host_in_an_assignment():
    node = model({"X": 0})
    node.add_trigger("t > 1", draw={"n": "binomial(size, 1)"}, assign={"X": "n"})
    graph = nx.path_graph(2)
    graph.nodes[0].update(size=5, n="unused")
    assert values(on(graph, node, host=model({}, {"size": 2})), "node.0.X", "X", time=2) == [5, 7]


def test_a_trace_of_totals_can_be_checked():
    graph = nx.cycle_graph(4)
    graph.nodes[0]["I"] = 1
    node = model({"S": "1 - I", "I": 0}, {}, ("I -> S", {"rate": 1}), ("S -> I", {"rate": "1 / (1 + level)"}))
    host = on(graph, node, contact(beta=1))
    host.add_observable("level", "I")
    assert dc.check_trace(host, dc.trace(host, 100, seed=1, engine="simpy"))


def test_ten_thousand_nodes():
    host = on(nx.empty_graph(10_000), model({"X": 2}))
    assert values(host, "X") == [20_000]


@pytest.mark.slow
def test_a_weibull_and_gamma_epidemic_agrees_with_eon():
    """Two-sample tests of the final size and the prevalence at t = 4, each at SIGNIFICANCE."""
    eon, runs = pytest.importorskip("EoN"), 80
    graph, first = nx.gnm_random_graph(1000, 3000, seed=1), range(20)
    nx.set_node_attributes(graph, dict.fromkeys(first, 1), "I")
    host = on(graph, person(dc.Gamma(3, mean=1.5)), contact(1, weibull(2, 2.4)))
    result = dc.simulate(host, [4, 1000], runs=runs, seed=6)
    rng, theirs = np.random.default_rng(7), []
    for _ in range(runs):
        times, _, infected, recovered = eon.fast_nonMarkov_SIR(
            graph,
            trans_time_fxn=lambda source, target: 2.4 * rng.weibull(2),
            rec_time_fxn=lambda node: rng.gamma(3, 0.5),
            initial_infecteds=list(first),
        )
        theirs.append((infected[np.searchsorted(times, 4, "right") - 1], recovered[-1]))
    for ours, other in zip((result["I"][:, 0], result["R"][:, 1]), np.transpose(theirs), strict=True):
        assert ours.std() > 5
        assert stats.ks_2samp(ours, other).pvalue >= SIGNIFICANCE
        assert stats.ttest_ind(ours, other, equal_var=False).pvalue >= SIGNIFICANCE
