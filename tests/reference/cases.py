"""The runs whose paths are pinned: every feature, kernel and method, through the public interface alone.

Each case gives a `Path`. `python -m tests.reference.record` adds the missing ones to `paths.json`.
"""

import hashlib
import math
import re
import warnings
from functools import partial
from typing import NamedTuple

import networkx as nx
import numpy as np
import simpy
from scipy import stats

import des_chem as dc
from tests.engines.leaping.answers import ANSWERS
from tests.models import build
from tests.random_models import Alternating, random_gsmp, random_hybrid, random_mass_action, random_model

ENGINES = ("simpy", "compiled")


class Path(NamedTuple):
    """What happened, and when. Rates in time may move within their tolerance, so they pin no bits."""

    events: int
    outcome: str
    time_bits: str | None = None
    time_sum: float = 0.0


def digest(*columns):
    return hashlib.blake2b(
        repr([np.asarray(c).tolist() for c in columns]).encode(), digest_size=6
    ).hexdigest()


def has_rate_in_time(model):
    laws = [
        model.volume,
        *(part for r in model.reactions.values() for part in (r.rate, r.propensity, r.volume)),
    ]
    return bool(re.search(r"\b(t|steps|ramp|cycle)\b", " ".join(map(str, laws))))


def traced(make, until, seed, max_events=None, **options):
    model = make()
    try:
        frame, culprit = dc.trace(model, until, seed=seed, max_events=max_events, **options), None
    except dc.SimulationError as error:
        frame, culprit = error.partial, error.reaction
    outcome = digest(culprit, *(frame[column] for column in frame.columns[1:]))
    time_bits = None if has_rate_in_time(model) else digest(frame["time"])
    return Path(len(frame), outcome, time_bits, float(frame["time"].sum()))


def simulated(make, times, seed, **options):
    try:
        result = dc.simulate(make(), times, seed=seed, workers=1, **options)
    except dc.SimulationError as error:
        return Path(0, f"run {error.run} fails in {error.reaction}")
    columns = [result[name] for name in result.names]
    return Path(int(result.events.sum()), digest(result.events, result.draws, result.discards, *columns))


def leapt(name):
    model, times, _ = ANSWERS[name]()
    return simulated(lambda: model, times, 1, runs=2, method="tau_leaping")


def without_bits(*arguments, **options):
    """Hazards and draws use the platform's exp and log."""
    return traced(*arguments, **options)._replace(time_bits=None)


def along_flows(seed, **options):
    """The last bits of a variable depend on the platform's linear algebra."""
    make = partial(random_hybrid, seed)
    return without_bits(make, 3, seed, 300, record=list(make().species), **options)


def branched(make, **options):
    past = dc.simulate(make(), [1], seed=1, snapshot=True, **options).snapshot
    return without_bits(make, 3, 2, 300, start=past, run=4, **options)


def dimers(**options):
    return build(
        {"G": 1, "M": 0, "P": 0, "D": 0},
        ("G -> G + M", {"rate": 9, **options}),
        ("M -> M + P", {"rate": "k"}),
        ("2 P <-> D", {"rate": (0.01, 0.5)}),
        ("M -> 0", {"rate": 0.3}),
        ("P -> 0", {"rate": 0.7}),
        k=7,
    )


class TwoSteps(dc.Clock):
    def sample(self, rng, size):
        return 0.3 * rng.random(size) + 0.7 * rng.random(size)


def on_a_ring(nodes, clock):
    """An infection that people catch again and again."""
    person = build({"S": 1, "I": 0}, ("I -> S", {"lifetime": dc.Gamma(3, mean=0.4)}), ("S -> I", {"rate": 1}))
    contact = dc.Model()
    contact.add_reaction("source.I + target.S -> source.I + target.I", rate=4, clock=clock)
    model = dc.Model()
    model.include_graph(nx.cycle_graph(nodes), node=person, edge=contact)
    return model


def hill(**options):
    model = dimers(**options)
    model.add_reaction("0 -> M", propensity="20 / (1 + (D / 30)^2)")
    return model


def seasonal():
    model = hill()
    model.add_reaction("0 -> P", propensity="10 * (1 + sin(t))")
    model.add_reaction("D -> 0", propensity="D / (5 + t + D)")
    return model


def hub(**options):
    binding = [(f"E + S{n} <-> C{n}", {"rate": (0.02 + n / 900, 0.5)}) for n in range(40)]
    species = {"E": 90} | {f"{kind}{n}": 6 * (kind == "S") for n in range(40) for kind in "SC"}
    return build(species, ("0 -> E", {"rate": 1, **options}), *binding)


def epidemic():
    model = build(
        {"S": 3000, "E": 0, "I": 20, "R": 0, "D": 0},
        ("S + I -> E + I", {"rate": "b"}),
        ("E -> I", {"lifetime": dc.Gamma(3, mean=2)}),
        ("I -> R", {"lifetime": stats.lognorm(0.4, scale=4)}),
        ("I -> D", {"lifetime": dc.Weibull(2, mean=20), "delay": "1 + D / 100"}),
        ("I -> S", {"rate": 0.02}),
        b=3e-4,
    )
    model.set_ages("I", 1.5)
    model.add_trigger("I > 400", {"b": "b / 2"}, delay=dc.LogNormal(0.3))
    for condition in ("mod(t, 3) < 1", "mod(t, 7) <= 0", "mod(t, 5) > 0", "t == 4", "rem(R, 500) == 7"):
        model.add_trigger(condition, {"S": "S + 9"})
    return model


def ring(size):
    steps = [(f"X{n} -> X{(n + 1) % size}", {"rate": 1 + n % 3}) for n in range(size)]
    return build({f"X{n}": 1 for n in range(size)}, *steps)


class Tiring(dc.Clock):
    def next_gap(self, rng, state, t, history):
        return rng.exponential(1 + state["M"] / 50 + len(history) % 2)


def in_python():
    model = dimers(clock=Tiring())
    model.add_reaction("0 -> P", propensity=lambda state, t: state["k"] / (1 + state["D"]), reads=["k", "D"])
    return model


def in_python_and_time():
    model = dimers()
    model.add_reaction(
        "0 -> P", propensity=lambda state, t: 3 * (1 < t < 2) + t, reads=["t"], breakpoints=[1, 2]
    )
    model.add_reaction(
        "0 -> D",
        propensity=lambda state, t: 9 * math.exp(-t),
        reads=["t"],
        integral=lambda state, start, end: 9 * (math.exp(-start) - math.exp(-end)),
    )
    model.volume = "1 + 0 * t"
    return model


def steered():
    env, times = simpy.Environment(2.5), []
    simulation = dc.Simulation(dimers(delay=0.5), seed=5, env=env)

    def steer():
        while True:
            times.append((yield simulation.completed("G -> G + M")).time)
            yield env.timeout(0.125)
            simulation.state["P"] //= 2
            simulation.parameters["k"] *= 1.01

    env.process(steer())
    simulation.run(15)
    return Path(len(times), digest(list(simulation.state.values())), digest(times), sum(times))


def summarized():
    summary = dc.summarize(dimers(), [1, 2], runs=300, seed=2**70)
    return Path(int(summary.events), digest(*summary.histogram("P")))


def loaded(source, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return dc.load_model(source, **options)


ANTIMONY = {
    "a net law": "2 P -> P2; 0.001 * P * (P - 1) / 2 - 0.01 * P2; P = 100; P2 = 0",
    "compartments": "compartment c = 2.5; species A in c = 8, B in c = 4; A + B => B; c * 0.01 * A * B; "
    "=> A; c * 3",
    "a Hill law in a unit compartment": "=> X; 30 / (1 + (X / 7)^2); X => ; X; X = 0",
    "a boundary species": "$L + R => C; 0.013 * L * R; C => R; 0.7 * C; L = 48; R = 60; C = 0; "
    "at time > 9: L = L / 2",
    "a law that could turn negative": "=> A; 9 - 0.01 * A; A => ; A; A = 3",
    "a law that does not vanish": "=> A; 30; A => B; 2 + 0.5 * B / (1 + B); B => ; B; A = 50; B = 0",
}
LONG = {"dimers": dimers, "hill": hill, "seasonal": seasonal, "hub": hub, "epidemic": epidemic}
SHAPES = {
    "small": ({}, 120),
    "over 16 channels": ({"extra_channels": 20}, 10),
    "over 128 channels": ({"extra_channels": 140}, 4),
    "a hub": ({"extra_channels": 70, "hub": True}, 12),
}
METHODS = {
    "direct": (hill, hub, seasonal),
    "first_reaction": (hill, hub, seasonal),
    "next_reaction": (hill, hub, partial(hill, clock=dc.Gamma(2, memory="restart"))),
    "rejection": (partial(hub, delay=1), partial(hill, stages=[(0.5, "G"), (dc.Gamma(2), "M")])),
    "cai_direct": (partial(hub, delay=1), partial(hill, stages=[(0.5, "G"), (dc.Gamma(2), "M")])),
}
BIOMODELS = {12: 200, 33: 1, 35: 20, 72: 1, 87: 20_000, 91: 0.2, 188: 5000, 293: 5, 305: 500, 573: 500_000}
BIOMODELS |= {612: 1000, 705: 2, 860: 20_000, 862: 200_000, 982: 100}


def on_both_engines():
    """Cases that take `engine=`."""
    cases = {}
    for shape, (options, count) in SHAPES.items():
        for seed in range(count):
            cases[f"random, {shape}, {seed}"] = partial(
                traced, partial(random_model, seed, **options), 3, seed, 300
            )
    for name, make in LONG.items():
        cases[f"long, {name}"] = partial(traced, make, 5 if name == "seasonal" else 25, 1, run=3)
    for name, text in ANTIMONY.items():
        cases[f"Antimony, {name}"] = partial(traced, partial(loaded, text), 20, 1)
    for seed in range(30):
        cases[f"random GSMP, {seed}"] = partial(without_bits, partial(random_gsmp, seed), 3, seed, 300)
    for seed in range(8):
        cases[f"random variables, {seed}"] = partial(along_flows, seed)
    cases["values for each run"] = partial(simulated, dimers, [1], 1, runs=3, per_run={"k": stats.gamma(4)})
    for seed in (4, 9, 11):
        cases[f"new futures, {seed}"] = partial(branched, partial(random_gsmp, seed))
    cases["a user's clock"] = partial(traced, partial(dimers, clock=Alternating()), 12, 1)
    for name, clock in (("built-in", dc.Weibull(2, memory="restart")), ("user's", TwoSteps())):
        cases[f"a graph, {name} clock"] = partial(without_bits, partial(on_a_ring, 16, clock), 30, 1)
    cases["a very large network"] = partial(traced, partial(ring, 17_000), 0.01, 1, record=[])
    cases["a sweep"] = partial(simulated, dimers, [1, 2], 1, runs=3, sweep={"k": [1, 9], "G": [1, 2]})
    return cases


def on_one_engine():
    cases = {"steered": steered, "summarized": summarized}
    for make in (in_python, in_python_and_time):
        cases[make.__name__] = partial(traced, make, 5, 1)
    for method, models in METHODS.items():
        for number, make in enumerate(models):
            cases[f"{method}, {number}"] = partial(traced, make, 4, 1, method=method)
            cases[f"{method}, {number}, draws"] = partial(simulated, make, [1], 2, runs=2, method=method)
    for runs in (1, 19):  # The vector kernel goes across the channels of one run, or across runs.
        cases[f"vector, {runs}, long"] = partial(simulated, partial(dimers, delay=1), 200, 1, runs=runs)
        for seed in range(25):
            make = partial(random_mass_action, seed)
            cases[f"vector, {runs}, {seed}"] = partial(
                simulated, make, [0.25, 1], seed, runs=runs, max_events=2000
            )
    cases["a large graph"] = partial(simulated, partial(on_a_ring, 1100, TwoSteps()), 2, 1, runs=2)
    for name in ("delayed_growth", "switching_gene", "dosing", "stages"):
        cases[f"leaping, {name}"] = partial(leapt, name)
    for name in ("hill", "hub", "epidemic"):
        cases[f"general, {name}"] = partial(simulated, LONG[name], 300, 1, runs=3)
    return cases


def from_files(shared):
    files = {path.name: (path, 50) for path in sorted(shared.glob("sbml/dsmts/*/*l3*.xml"))}
    files |= {f"BioModel {n}": (shared / f"sbml/biomodels/BIOMD{n:010}.xml", t) for n, t in BIOMODELS.items()}
    return {name: partial(from_file, *file) for name, file in files.items()}


def from_file(path, until):
    """The events alone, since a later release may list more outputs."""
    return traced(partial(loaded, path), until, 1, 20_000, record=[])
