"""Small models with exact answers.

`ROWS[n].verify(runs, engine=..., method=...)` simulates row n and raises an AssertionError if the
outcome does not fit. `features` says what an algorithm must support to run a row.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
from scipy import special, stats

import des_chem as dc
from tests.models import build
from tests.stats import (
    assert_continuous,
    assert_counts,
    assert_mean,
    assert_share,
    assert_uncorrelated,
    steps_taken,
)

FEATURES = {"delay", "random delay", "skip", "stages", "clock", "time", "lifetime", "trigger"}
FEATURES |= {"outcomes", "immediate", "assign", "age", "snapshot", "variable"}


class Trial(NamedTuple):
    """A row's model, with the options to run it under."""

    model: dc.Model
    runs: int
    options: dict

    def simulate(self, times, model=None, **changes):
        return dc.simulate(model or self.model, times, **{"runs": self.runs, **self.options, **changes})

    def final(self, name, time):
        return self.simulate([time])[name][:, -1]

    def trace(self, until, model=None, run=0):
        options = {key: value for key, value in self.options.items() if key not in ("workers", "executor")}
        return dc.trace(model or self.model, until, run=run, **options)


class Row(NamedTuple):
    number: int
    title: str
    features: frozenset[str]
    model: Callable[[], dc.Model]
    check: Callable[[Trial], None]
    runs: int  # As many as an engine in Python does in about a second.

    def verify(self, runs=None, **options):
        """`options` go to `simulate`. The seed is the row's number unless they give one."""
        self.check(Trial(self.model(), runs or self.runs, {"seed": self.number, "workers": 1, **options}))


ROWS: dict[int, Row] = {}


def row(number, model, *features, runs=500):
    assert FEATURES.issuperset(features)

    def register(check):
        ROWS[number] = Row(number, check.__name__, frozenset(features), model, check, runs)
        return check

    return register


def source(**options):
    return lambda: build({"X": 0}, ("0 -> X", options))


def moments(pmf):
    values = np.arange(len(pmf))
    return values @ pmf, (values - values @ pmf) ** 2 @ pmf


def assert_poisson_on_any_grid(trial, end, mean):
    counts = trial.final("X", end)
    assert_counts(counts, stats.poisson(mean))
    for times in ([0, end / 2, end], np.linspace(0, end, 38)):
        assert np.array_equal(trial.simulate(times, runs=min(trial.runs, 50))["X"][:, -1], counts[:50])


def example_1():
    return build(
        {"X1": 1000, "X2": 1000, "X3": 0},
        ("X1 + X2 -> X3", {"rate": 0.001, "delay": 0.1}),
        ("X3 -> 0", {"rate": 0.001}),
    )


@cache
def example_1_pmf():
    """The distribution of X1(1)."""
    return steps_taken(0.001 * np.arange(1000, 0, -1) ** 2, 1.0)[::-1]


@row(1, example_1, "delay", runs=50)
def the_papers_example_1(trial):
    assert moments(example_1_pmf()) == pytest.approx((499.9166, 145.883), rel=5e-6)
    result = trial.simulate([1.0])
    assert np.array_equal(result["X1"], result["X2"])
    assert_counts(result["X1"], example_1_pmf())
    assert_mean(result["X3"], 473.5029)


def example_2():
    return build(
        {"TProt": 0, "mRNA": 0},
        ("TProt -> TProt + mRNA", {"rate": 5, "delay": 5, "consume": "completion"}),
        ("mRNA -> 0", {"rate": 1}),
        ("0 -> TProt", {"rate": 15}),
        ("TProt -> 0", {"rate": 1}),
    )


@cache
def example_2_pmf(s):
    """The distribution of mRNA(5 + s), from its generating function.

    Proteins arrive as a Poisson process. One that arrived `age` ago and lived for `life` leaves a
    Poisson number of transcripts, with mean 5 e^−age (e^life − 1).
    """
    nodes, weights = np.polynomial.legendre.leggauss(60)
    nodes, weights = (nodes + 1) / 2, weights / 2
    z = np.exp(2j * np.pi * np.arange(256) / 256)[:, None, None]
    age = s * nodes[:, None]
    life = age * nodes
    dead = (np.exp(-life) * np.expm1(5 * (z - 1) * np.exp(-age) * np.expm1(life)) * age) @ weights
    alive = (np.exp(-age) * np.expm1(5 * (z - 1) * -np.expm1(-age)))[..., 0]
    return np.maximum(np.fft.fft(np.exp(15 * s * (dead + alive) @ weights)).real / 256, 1e-300)


@row(2, example_2, "delay", runs=50)
def the_papers_example_2(trial):
    assert moments(example_2_pmf(2))[0] == pytest.approx(75 * (1 - 3 * math.exp(-2)))
    assert moments(example_2_pmf(25)) == pytest.approx((75, 262.5))
    counts = trial.simulate([5, 6, 7, 12])["mRNA"]
    assert not counts[:, 0].any()
    for column, s in enumerate((1, 2, 7), 1):
        assert_counts(counts[:, column], example_2_pmf(s))


@row(3, source(rate=10, delay=0.3), "delay", runs=300)
def a_fixed_delay(trial):
    assert_poisson_on_any_grid(trial, 2, 17)


@row(4, lambda: build({"A": 0, "B": 0}, ("0 -> A", {"rate": 1}), ("0 -> B", {"propensity": "A"})))
def a_species_that_only_a_rate_reads(trial):
    # An A born at a uniform time in (0, 4) makes a Poisson number of B, with mean uniform on (0, 4).
    z = np.exp(2j * np.pi * np.arange(1, 128) / 128)
    generating = np.append(1, np.exp(np.expm1(4 * (z - 1)) / (z - 1) - 4))
    pmf = np.maximum(np.fft.fft(generating).real / 128, 1e-300)
    assert moments(pmf)[0] == pytest.approx(8)
    assert_counts(trial.final("B", 4), pmf)


@row(5, lambda: build({"X": 9, "Y": 0}, ("2 X -> Y", {"rate": 1})))
def dimerisation(trial):
    result = trial.simulate([0.15, 1000])
    assert (result["X"][:, 1] == 1).all() and (result["Y"][:, 1] == 4).all()
    assert_counts(result["Y"][:, 0], steps_taken([36, 21, 10, 3], 0.15))


@row(6, lambda: build({"A": 100, "B": 0}, ("A -> B + B", {"rate": 1})), runs=150)
def a_repeated_product(trial):
    counts = trial.final("B", 2)
    assert not (counts % 2).any()
    assert_counts(counts // 2, stats.binom(100, 1 - math.exp(-2)))
    twin = build({"A": 100, "B": 0}, ("A -> 2 B", {"rate": 1}))
    assert trial.trace(2).equals(trial.trace(2, twin))


@row(7, lambda: build({"X": 3_000_000, "Y": 0}, ("3 X -> Y", {"rate": 1e-18})))
def a_high_order_at_a_large_count(trial):
    propensities = [1e-18 * math.comb(3_000_000 - 3 * fired, 3) for fired in range(50)]
    assert propensities[0] == pytest.approx(4.4999955, rel=1e-9)
    assert_counts(trial.final("Y", 1), steps_taken(propensities, 1))
    # Under one seed, the first firing time is inversely proportional to the first propensity.
    unit = trial.trace(100, source(rate=1)())["time"][0]
    assert unit / trial.trace(20)["time"][0] == pytest.approx(4.4999955, rel=1e-9)


@row(8, source(rate=2, clock=dc.Gamma(3)), "clock")
def a_gamma_clock(trial):
    pmf = -np.diff(np.append(1, special.gammainc(3 * np.arange(1, 30), 12)))
    assert moments(pmf) == pytest.approx((3.66667, 1.40741), rel=1e-5)
    assert_counts(trial.final("X", 2), pmf)


def late_consumer(on_shortage="skip"):
    options = {"rate": 1, "delay": 5, "consume": "completion", "on_shortage": on_shortage}
    return build({"A": 1, "B": 0}, ("A -> B", options))


@row(9, late_consumer, "delay", "skip")
def a_completion_that_finds_nothing(trial):
    result = trial.simulate([100])
    assert (result["B"] == 1).all() and (result["A"] == 0).all()
    # Each initiation after the first, of which there are Poisson(5), is an event and so is its skip.
    skipped = result.events // 2 - 1
    assert_counts(skipped, stats.poisson(5))
    assert_share(skipped > 0, 1 - math.exp(-5))
    strict = late_consumer("error")
    for run in np.flatnonzero(skipped > 0)[:5].tolist():
        with pytest.raises(dc.SimulationError, match=r"'A -> B'.*completion found A = 0"):
            trial.simulate([100], strict, runs=range(run, run + 1))
    for run in np.flatnonzero(skipped == 0)[:5].tolist():
        assert trial.simulate([100], strict, runs=range(run, run + 1))["B"].item() == 1


@row(10, source(propensity="2*t"), "time", runs=300)
def a_rising_rate(trial):
    assert_poisson_on_any_grid(trial, 2, 4)


@row(
    11,
    lambda: build({"X": 0}, ("0 -> X", {"propensity": "10*(1 + sin(t))"}), ("X -> 0", {"rate": 1})),
    "time",
    runs=100,
)
def a_periodic_rate(trial):
    assert_counts(trial.final("X", 5), stats.poisson(3.753378))


@row(12, source(propensity="piecewise(100, 5.2 < t < 5.3, 0)"), "time", runs=200)
def a_pulse(trial):
    assert_counts(trial.final("X", 10), stats.poisson(10))


@row(13, source(propensity="100*exp(-((t - 61.3)/0.05)^2)"), "time", runs=100)
def a_narrow_peak(trial):
    assert_counts(trial.final("X", 100), stats.poisson(8.862269))


@row(14, source(propensity="exp(-t)"), "time", runs=200)
def a_finite_integral(trial):
    assert_counts(trial.final("X", 1e6), stats.poisson(1))


@row(15, lambda: build({"A": 1, "B": 1, "C": 0}, ("A + B -> C", {"rate": "1/(1 + t)"})), "time", runs=300)
def a_growing_volume(trial):
    times = np.array([0.25, 1, 3, 9])
    points_before_firing = (trial.simulate(times)["C"] == 0).sum(axis=1)
    assert_counts(points_before_firing, -np.diff([1, *(1 / (1 + times)), 0]))


@row(16, lambda: build({"A": 3}, ("A -> 0", {"propensity": "A/(A + t)"})), "time", runs=250)
def a_rate_that_does_not_separate(trial):
    assert_counts(trial.final("A", 4), [0.304762, 0.366440, 0.250081, 0.078717])


@row(17, source(rate=10, delay=dc.Gamma(2, mean=2)), "delay", "random delay", runs=250)
def a_random_delay(trial):
    assert_counts(trial.final("X", 3), stats.poisson(12.489353))


@row(
    18,
    lambda: build({"A": 0, "B": 0}, ("0 -> A + B", {"rate": 10, "stages": [(1, "A"), (2, "B")]})),
    "delay",
    "stages",
    runs=150,
)
def stages(trial):
    result = trial.simulate(np.arange(9) / 2)
    assert_counts(result["A"][:, -1], stats.poisson(30))
    assert_counts(result["B"][:, -1], stats.poisson(10))
    assert np.array_equal(result["B"][:, 4:], result["A"][:, :-4])


@row(
    19, lambda: build({"I": 100, "R": 0}, ("I -> R", {"lifetime": dc.Gamma(4, mean=4)})), "lifetime", runs=150
)
def a_gamma_lifetime(trial):
    assert_counts(trial.final("I", 4), stats.binom(100, 0.433470))


@row(
    20,
    lambda: build(
        {"N": 0, "M": 0}, ("0 -> N", {"rate": 20}), ("N -> M", {"lifetime": 2}), ("N -> 0", {"rate": 0.5})
    ),
    "lifetime",
    runs=75,
)
def an_interrupted_lifetime(trial):
    result = trial.simulate([5])
    assert_counts(result["N"], stats.poisson(25.284822))
    assert_counts(result["M"], stats.poisson(22.072766))


def switched_on():
    model = build({"X": 0}, ("0 -> X", {"rate": "k"}), k=0)
    model.add_trigger("t >= 5", {"k": 10})
    return model


@row(21, switched_on, "trigger", runs=150)
def a_trigger_while_all_is_still(trial):
    counts = trial.simulate([5, 10])["X"]
    assert not counts[:, 0].any()
    assert_counts(counts[:, 1], stats.poisson(50))


def paused(memory="resume"):
    return source(rate="piecewise(0, 0.6 <= t < 2, 1)", clock=dc.Deterministic(memory=memory))()


@row(22, paused, "clock", "time", runs=1)
def the_memory_of_a_clock(trial):
    assert trial.trace(4)["time"].tolist() == pytest.approx([2.4, 3.4], rel=1e-14)
    assert trial.trace(4.5, paused("restart"))["time"].tolist() == pytest.approx([3, 4], rel=1e-14)


def a_late_branch():
    rates = {"0 -> V": 1e-5, "V -> B": 3e11, "V -> C": 7e11}
    return build({"V": 0, "B": 0, "C": 0}, *[(equation, {"rate": rate}) for equation, rate in rates.items()])


@row(23, a_late_branch, runs=45)
def fast_reactions_that_compete_late(trial):
    result = trial.simulate([1e8])
    assert_counts(result["B"], stats.poisson(300))
    assert_counts(result["C"], stats.poisson(700))


def frequency_dependent():
    decays = [(f"{species} -> 0", {"rate": 1}) for species in "SI"]
    return build({"S": 5, "I": 1}, ("S + I -> 2 I", {"rate": "2 / (S + I)"}), *decays)


@row(30, frequency_dependent)
def mass_action_without_reactants(trial):
    """Infection keeps the total, so it decays like six molecules on their own."""
    result = trial.simulate([1, 50])
    total = result["S"] + result["I"]
    assert_counts(total[:, 0], stats.binom(6, math.exp(-1)))
    assert not total[:, 1].any()


def semi_markov():
    lifetimes = {"A": dc.Gamma(4, mean=1), "B": dc.Weibull(2, mean=2), "C": 3}
    routes = {"A": {"B": 0.3, "C": 0.7}, "B": {"A": 0.5, "C": 0.5}, "C": {"A": 0.9, "B": 0.1}}
    steps = [(f"{x} -> 0", {"lifetime": lifetimes[x], "outcomes": routes[x]}) for x in "ABC"]
    model = build({"A": 1, "B": 0, "C": 0}, *steps)
    for x in "ABC":
        model.add_observable(f"time_in_{x}", f"integral({x})")
    return model


@row(33, semi_markov, "lifetime", "outcomes", runs=100)
def a_semi_markov_process(trial):
    result, shares = trial.simulate([50, 100]), [0.224057, 0.174528, 0.601415]
    assert_counts(result["B"] + 2 * result["C"], shares)
    for x, share in zip("ABC", shares, strict=True):
        assert_mean(np.diff(result[f"time_in_{x}"]) / 50, share)


def bursts():
    burst = {"rate": 2, "assign": {"P": "P + geometric(1 / (1 + b)) - 1"}}
    return build({"G": 1, "P": 0}, ("G -> G", burst), ("P -> 0", {"rate": 1}), b=5)


@row(34, bursts, "assign", runs=150)
def geometric_bursts(trial):
    assert_counts(trial.final("P", 14), stats.nbinom(2, 1 / 6))


def dividing():
    model = source(rate=40)()
    model.add_trigger("mod(t, 1) == 0", {"X": "binomial(X, 0.5)"})
    return model


@row(35, dividing, "trigger", "assign", runs=60)
def binomial_division(trial):
    assert_counts(trial.final("X", 14), stats.poisson(40 * (1 - 2**-14)))


def queue():
    model = build(
        {"Queue": 0, "Idle": 1, "Busy": 0},
        ("0 -> Queue", {"rate": 0.7}),
        ("Queue + Idle -> Busy", {"immediate": True}),
        ("Busy -> Idle", {"lifetime": dc.Gamma(4, mean=1)}),
    )
    model.add_observable("area", "integral(Queue + Busy)")
    return model


@row(36, queue, "lifetime", "immediate", runs=20)
def a_queue_with_general_service(trial):
    for waiting in (0, 5):
        result = trial.simulate([0, 200, 500], initial={"Queue": waiting})
        assert not (result["Queue"] * result["Idle"]).any()
        assert_mean(np.diff(result["area"][:, 1:]) / 300, 1.720833)
        assert_share(result["Idle"][:, 1:], 0.3)


def hawkes():
    excite = {"h": "h * exp(-2 * (t - last)) + 1", "last": "t"}
    event = {"propensity": "1 + h * exp(-2 * (t - last))", "assign": excite}
    return build({"X": 0}, ("0 -> X", event), h=0, last=0)


@row(37, hawkes, "time", "assign", runs=150)
def a_hawkes_process(trial):
    counts = trial.simulate([1, 10])["X"]
    assert_share(counts[:, 0] == 0, math.exp(-1))
    assert_mean(counts[:, 1], 19 + math.exp(-10))


@row(39, lambda: build({"I": 10, "C": 0}, ("I -> I + C", {"rate": "3*age(I)*exp(-age(I))"})), "age", runs=150)
def infectiousness_by_age(trial):
    assert_counts(trial.final("C", 2), stats.poisson(17.819825))


def exposed():
    model = build({"A": 100, "E": 0}, ("A + E -> E", {"rate": "age(A)"}))
    model.add_trigger("t >= 1", {"E": 2})
    return model


@row(40, exposed, "age", "trigger", runs=60)
def a_hazard_of_age_and_state(trial):
    assert_counts(trial.final("A", 2), stats.binom(100, math.exp(-3)))


@row(41, lambda: build({"X": 0}, ("0 -> X", {"rate": "k"}), ("X -> 0", {"rate": 1}), k=1), runs=60)
def a_rate_for_each_run(trial):
    result = trial.simulate([30], per_run={"k": stats.gamma(4, scale=2.5)})
    assert_counts(result["X"], stats.nbinom(4, 1 / 3.5))


@row(42, lambda: ROWS[19].model(), "lifetime", "snapshot", runs=200)
def futures_of_one_past(trial):
    past = trial.simulate([2], runs=None, snapshot=True)
    futures = trial.simulate([4], start=past.snapshot)["I"]
    assert_counts(futures, stats.binom(past["I"][0], 0.505727))
    assert_uncorrelated(futures[1:], futures[:-1])


@row(
    38,
    lambda: build({"A": 100}, ("A -> 0", {"lifetime": dc.FromHazard("0.1 + age^2")})),
    "lifetime",
    runs=100,
)
def a_lifetime_by_its_hazard(trial):
    assert_counts(trial.final("A", 1.5), stats.binom(100, math.exp(-0.1 * 1.5 - 1.5**3 / 3)))


def switching_gene():
    model = build({"G": 0}, ("0 -> G", {"propensity": "2 * (1 - G)"}), ("G -> 0", {"rate": 3}))
    model.add_variable("X", 0.0, derivative="G - X")
    return model


@row(46, switching_gene, "variable", runs=150)
def a_variable_that_follows_a_gene(trial):
    assert_continuous(trial.final("X", 15), stats.beta(2, 3))


def ageing():
    model = source(propensity="V", assign={"V": 0})()
    model.add_variable("V", 0.0, derivative=1)
    return model


@row(47, ageing, "variable", "time", "assign", runs=400)
def a_propensity_that_follows_a_variable(trial):
    assert_continuous(np.diff(trial.trace(trial.runs)["time"], prepend=0), stats.rayleigh())
