import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import des_chem as dc
from des_chem.engines.simpy.sources import Sources
from des_chem.teaching.evidence import Gaps, Pieces, log_evidence, log_evidence_of_total, log_mean, p_value
from tests.known_answers import ROWS
from tests.models import build
from tests.random_models import random_model


class Uniform(dc.Clock):
    def sample(self, rng, size):
        return rng.uniform(0, 2, size)


class Lattice(dc.Clock):
    def sample(self, rng, size):
        return rng.integers(0, 3, size)


class Sticky(dc.Clock):
    """Exponential gaps, but each comes twice."""

    def sample(self, rng, size):
        return np.repeat(rng.exponential(size=size // 2), 2)


def run(model, until=100, **options):
    return dc.trace(model, until, **{"seed": 1, "engine": "simpy", **options})


def source(**options):
    return build({"X": 0}, ("0 -> X", {"rate": None if "propensity" in options else 10, **options}))


def gated(clock):
    return build({"G": 0, "X": 0}, ("0 <-> G", {"rate": (3, 4)}), ("G -> G + X", {"rate": 6, "clock": clock}))


def dimers(law):
    return build({"X": 0}, ("0 -> X", {"rate": 30}), ("2 X -> 0", {"propensity": law}))


def switched(new, **options):
    model = build({"X": 0}, ("0 -> X", {"rate": "k"}), k=5)
    model.add_trigger("t >= 50", {"k": new}, name="switch", **options)
    return model


def mortal(*lifetimes):
    ends = [("X -> 0", {"lifetime": lifetime}) for lifetime in lifetimes]
    return build({"X": 3}, ("0 -> X", {"rate": 10}), *ends)


def staged(first, second):
    return build({"A": 0, "B": 0}, ("0 -> A + B", {"rate": 10, "stages": [(first, "A"), (second, "B")]}))


def many(rate):
    """Hundreds of channels that fire about once each, so that half of all gaps are cut off."""
    return build({"X": 0}, *[("0 -> X", {"rate": rate})] * 300)


def python_law(scale):
    return source(propensity=lambda state, t: scale * (1 + t / 50), reads=["t"])


DAYS = "10 * (mod(t, 1) < 0.23)"
# The model that runs, one that differs from it, and the subject that must fail for the second.
PAIRS = {
    "rate": (source(), source(rate=12.5), "firings of 0 -> X"),
    "shape": (source(clock=dc.Gamma(1.5)), source(), "firings of 0 -> X"),
    "family": (source(clock=dc.LogNormal(0.8)), source(clock=dc.Weibull(1.1)), "firings of 0 -> X"),
    "own clock": (source(clock=Uniform()), source(clock=dc.Gamma(3)), "firings of 0 -> X"),
    "own discrete clock": (source(clock=Lattice(), rate=9.7), source(clock=Uniform()), "firings of 0 -> X"),
    "discrete": (
        source(clock=dc.Empirical([1, 1, 2, 4])),
        source(clock=dc.Empirical([1, 1, 1, 1, 1, 1, 2, 4, 4, 4])),
        "firings of 0 -> X",
    ),
    "deterministic": (
        source(clock=dc.Deterministic()),
        source(clock=dc.Deterministic(), rate=9.999),
        "firings of 0 -> X",
    ),
    "replay": (
        gated(dc.Replay([1, 0.5, 2], memory="restart")),
        gated(dc.Replay([1, 2, 0.5], memory="restart")),
        "firings of G -> G + X",
    ),
    "restart": (gated(dc.Gamma(5, memory="restart")), gated(dc.Gamma(5)), "firings of G -> G + X"),
    "resume": (gated(dc.Gamma(5)), gated(dc.Gamma(5, memory="restart")), "firings of G -> G + X"),
    "restart in time": (
        source(rate=DAYS, clock=dc.Deterministic(memory="restart")),
        source(rate=DAYS, clock=dc.Deterministic()),
        "firings of 0 -> X",
    ),
    "phase": (source(rate="10 + 9 * sin(t)"), source(rate="10 + 9 * sin(t + 0.6)"), "firings of 0 -> X"),
    "drift": (source(rate="5 + t / 10"), source(), "firings of 0 -> X"),
    "not separable": (
        source(rate="20 * t / (t + X + 1)"),
        source(rate="30 * t / (t + X + 1)"),
        "firings of 0 -> X",
    ),
    "python law": (python_law(3), python_law(4), "firings of 0 -> X"),
    "order": (dimers("3 * X * (X - 1)"), dimers("2.04 * X^2"), "firings of 2 X -> 0"),
    "while disabled": (source(), source(rate="10 * (abs(t - 50) > 1)"), "firings of 0 -> X"),
    "trigger": (switched("4 * k"), switched("3 * k"), "firings of 0 -> X"),
    "many channels": (many(0.01), many(0.015), "all firings together"),
    "fixed delay": (
        source(delay=1, in_flight=[0.5]),
        source(delay=1.001, in_flight=[0.5]),
        "counts and fixed delays",
    ),
    "delay of the state": (
        source(delay="1 / (1 + X)"),
        source(delay="1 / (2 + X)"),
        "counts and fixed delays",
    ),
    "random delay": (
        source(delay=dc.Gamma(2), in_flight=[3]),
        source(delay=dc.Gamma(2, mean=1.2), in_flight=[3]),
        "delay of 0 -> X",
    ),
    "stages": (
        staged(dc.Gamma(2), dc.Gamma(2, mean=3)),
        staged(dc.Gamma(2), dc.Gamma(2, mean=2.5)),
        "delay of 0 -> A + B, stage 1",
    ),
    "lifetimes": (mortal(dc.Gamma(2), 1.5), mortal(dc.Gamma(2), 0.9), "lifetime of X"),
}


@pytest.mark.parametrize("case", PAIRS)
def test_the_right_model_passes_and_a_wrong_one_fails(case):
    right, wrong, subject = PAIRS[case]
    trace = run(right)
    report = dc.check_trace(right, trace)
    assert report and report.findings[subject].verdict == "ok"
    assert subject in dc.check_trace(wrong, trace).failed


@pytest.mark.slow
@pytest.mark.parametrize("case", PAIRS)
def test_false_alarms_on_short_traces(case):
    model = PAIRS[case][0]
    until = {"many channels": 100, "trigger": 55}.get(case, 3)
    runs = 40 if case in ("many channels", "own clock", "own discrete clock") else 200
    alarms = sum(not dc.check_trace(model, run(model, until, run=n), significance=0.05) for n in range(runs))
    assert stats.binomtest(alarms, runs, 0.05, alternative="greater").pvalue > 0.001


@pytest.mark.parametrize("number", ROWS)
def test_known_models_pass(number):
    model = ROWS[number].model()
    assert dc.check_trace(model, run(model, {1: 1, 13: 100}.get(number, 7)))


CLOCKS = [
    kind(*arguments, memory=memory)
    for kind, *arguments in [
        (dc.Exponential,),
        (dc.Deterministic,),
        (dc.Gamma, 0.1),
        (dc.Empirical, [0, 1, 1, 3]),
        (dc.Replay, [1, 0, 0.5]),
    ]
    for memory in ("resume", "restart")
]
REACTIONS = st.tuples(
    st.sampled_from(["0 -> A", "0 -> B", "A -> B", "A + B -> A", "2 B -> 0", "A -> 0"]),
    st.fixed_dictionaries(
        {
            "rate": st.sampled_from([1, 2, 0.7, "k", "1 + sin(t)", "2 * (mod(t, 2) < 1)", "1 / (1 + A * t)"]),
            "clock": st.sampled_from(CLOCKS),
            "delay": st.sampled_from([None, None, 0, 1, "0.1 * B", dc.Gamma(2), dc.Deterministic()]),
        }
    ),
)


@settings(max_examples=60)
@given(st.lists(REACTIONS, min_size=1, max_size=4), st.integers(0, 1000))
def test_random_networks_pass_despite_ties_and_rounding(reactions, seed):
    model = build({"A": 2, "B": 1}, *reactions, k=1)
    model.add_trigger("t >= 3", {"k": "2 * k", "A": "A + 1"})
    report = dc.check_trace(model, run(model, 8, seed=seed), significance=1e-5)
    assert report, str(report)


@pytest.mark.parametrize("rate", ["mod(t, 2) < 1", "max(0, sin(2 * t))"])
def test_a_gap_of_zero_as_a_rate_switches_on(rate):
    model = source(rate=rate, clock=dc.Replay([0, 5], memory="restart"))
    trace = run(model, 20)
    assert len(trace) > 5 and dc.check_trace(model, trace)


@pytest.mark.slow
def test_models_with_every_feature_pass():
    checked = 0
    for seed in range(300):
        model = random_model(seed, hub=seed % 25 == 0)
        try:
            trace = run(model, 3, seed=seed, max_events=3000, record=[*model.species, *model.parameters])
        except dc.SimulationError:
            continue
        assert dc.check_trace(model, trace, significance=1e-5), seed
        checked += 1
    assert checked > 200


def gaps(lengths, ended):
    return Gaps.of(lengths, ended, Pieces(lengths, ended, *np.ones((3, len(lengths)))))


def test_the_evidence_has_mean_one_under_censoring():
    """Exactly, for one gap that is cut off at 0.7, and for a wait with only 0.7 left to run."""
    nodes, weights = np.polynomial.legendre.leggauss(200)
    lengths = np.append(0.35 * (nodes + 1), 0.7)
    chances = np.append(0.35 * weights, 1) * np.exp(-lengths)
    one = np.ones(1)
    ratios = [np.exp(log_evidence(gaps(x * one, x * one < 0.7))) for x in lengths]
    assert chances @ ratios == pytest.approx(np.ones(5), abs=1e-3)
    nodes, weights = np.polynomial.legendre.leggauss(12)
    lengths = np.append(0.35 * (nodes + 1), 0.7)
    chances = np.append(0.35 * weights, 1) * np.exp(-lengths)
    assert (
        0.98 < chances @ [np.exp(log_evidence_of_total(stats.expon.sf, 0.7 * one, x)) for x in lengths] <= 1
    )


def test_short_windows_that_mislead_kolmogorov_smirnov():
    """Completed gaps are biased short. A test that knows which were cut off is not misled."""
    rng = np.random.default_rng(1)
    lengths = rng.exponential(size=5000)
    ended = lengths < 1
    assert stats.kstest(lengths[ended], "expon").pvalue < 1e-100
    assert p_value(log_mean(log_evidence(gaps(np.minimum(lengths, 1), ended)))) > 0.001


def test_gaps_that_depend_on_each_other():
    assert "depends on the one before" in str(dc.check_trace(source(), run(source(clock=Sticky()))))


def test_a_channel_that_falls_silent():
    """Only the last gap, which is cut off, shows it."""
    trace = run(source(), 10)
    assert not dc.check_trace(source(), trace.head(60))
    assert dc.check_trace(source(), trace.head(60), until=trace["time"][59])


def test_an_engine_that_misses_an_edge_of_the_graph(monkeypatch):
    model = build({"A": 0, "B": 0}, ("0 <-> A", {"rate": (1, 1)}), ("0 -> B", {"propensity": "0.1 + 10 * A"}))
    assert dc.check_trace(model, run(model))
    monkeypatch.setattr(Sources, "dependents", lambda self, change: [self.channels[1]])
    assert "firings of 0 -> B" in dc.check_trace(model, run(model)).failed


def test_starting_values_come_from_the_trace_unless_given():
    model = build({"X": 0}, ("0 -> X", {"rate": "k"}), k=5)
    trace = run(model, parameters={"k": 10}, initial={"X": 7})
    assert (report := dc.check_trace(model, trace)) and "the trace's X = 7, k = 10" in str(report)
    assert not dc.check_trace(model, trace, parameters={"k": 5})


def test_a_table_from_elsewhere():
    times = np.cumsum(np.random.default_rng(1).exponential(0.1, 1000))
    table = pd.DataFrame({"time": times, "name": "0 -> X", "kind": "firing"})
    assert dc.check_trace(source(), table) and not dc.check_trace(source(rate=7), table)
    report = dc.check_trace(source(), table.assign(X=np.arange(1000)))
    assert "X is 0 and not 1" in report.findings["counts and fixed delays"].detail


def test_a_trigger_that_stops_the_run():
    model = source(delay=dc.Gamma(2))
    model.add_trigger("X >= 20", stop=True)
    report = dc.check_trace(model, run(model))
    assert report and report.unchecked == ["delay of 0 -> X", "times of triggers"]


def test_a_value_from_before_a_trigger_acts_must_be_recorded():
    model = switched("X / 10", delay=5, values_at="trigger")
    with pytest.raises(dc.ModelError, match="Add 'k' to record="):
        dc.check_trace(model, run(model))
    assert dc.check_trace(model, run(model, record=["k"]))


def test_it_says_what_it_cannot_check():
    class Chosen(dc.Clock):
        def next_gap(self, rng, state, t, history):
            return 1 + len(history)

    model = source(clock=Chosen())
    assert dc.check_trace(model, run(model)).unchecked == ["firings of 0 -> X"]
    model = ROWS[20].model()
    assert dc.check_trace(model, run(model, 5)).unchecked == ["lifetime of N"]
    model = source(rate="mod(t, 2) < 1", clock=dc.Empirical([1, 2], mean=None, memory="restart"))
    assert "rounding decides" in str(dc.check_trace(model, run(model)))


def test_bad_arguments():
    trace = run(source(), 1)
    for table, options, words in [
        (dc.simulate(source(), 1, engine="simpy"), {}, "a Result is no trace"),
        (trace[::-1], {}, "Sort it by time"),
        (trace.assign(name="0 -> Y"), {}, "Did you mean '0 -> X'"),
        (trace, {"until": 0.01}, "until is 0.01"),
        (trace, {"parameters": {"k": 1}}, "no parameter 'k'"),
    ]:
        with pytest.raises(dc.ModelError, match=words):
            dc.check_trace(source(), table, **options)
