"""What a clock states about itself serves ages, snapshots and checks, whoever wrote it."""

import numpy as np
import pytest
from scipy import stats

import des_chem as dc
from des_chem.clocks.conditioning import by_rejection, given_survival, habits
from des_chem.clocks.streams import BadSample, Source
from des_chem.teaching.survival import first_samples
from tests.clocks.test_inversion import ByHazard, BySurvival
from tests.models import build
from tests.stats import assert_continuous, assert_counts, assert_share

RAYLEIGH = stats.weibull_min(2)


class Sampled(dc.Clock):
    def sample(self, rng, size):
        return rng.weibull(2, size)


class Described(dc.Clock):
    def __init__(self, stretch=1):
        self.stretch = stretch

    def sample(self, rng, size):
        return rng.weibull(2, size) * self.stretch

    def hazard(self, age):
        return 2 * age


class Resampled(dc.Gamma):
    """Its parent's survival is not its own."""

    def sample(self, rng, size):
        return rng.weibull(2, size)


STATED = [
    dc.Weibull(2, mean=RAYLEIGH.mean()),
    dc.FromScipy(RAYLEIGH, mean=None),
    dc.FromHazard("2 * age"),
    BySurvival(RAYLEIGH.sf),
    Described(),
]


def source(clock):
    return Source(0, 0, clock, "owner")


@pytest.mark.parametrize(
    ("clock", "oldest"), [*((clock, 20) for clock in STATED), (Sampled(), 2), (Resampled(9), 2)]
)
def test_waits_given_their_ages(clock, oldest):
    ages = np.linspace(0, oldest, 5000)
    assert_continuous(given_survival(source(clock), ages, 1, 0) ** 2 - ages**2, stats.expon)


@pytest.mark.parametrize(("clock", "mean"), [(None, 1), (dc.Exponential(mean=2), 2)])
def test_no_memory(clock, mean):
    assert_continuous(given_survival(source(clock), np.full(5000, 1e3), 1, 0) - 1e3, stats.expon(scale=mean))


@pytest.mark.parametrize("clock", [dc.FromScipy(stats.geom(0.3), mean=None), BySurvival(stats.geom(0.3).sf)])
def test_a_wait_may_end_at_its_age(clock):
    assert_counts(given_survival(source(clock), np.full(5000, 4.0), 1, 0).astype(int) - 3, stats.geom(0.3))


def test_an_old_wait_is_likelier_never_to_end():
    waits = given_survival(source(dc.FromHazard("exp(-age)")), np.ones(5000), 1, 0)
    assert_share(np.isinf(waits), np.exp(-np.exp(-1)))


@pytest.mark.parametrize("clock", [*STATED, dc.FromHazard("1 / (1 - age)"), dc.Deterministic()])
def test_an_age_that_nothing_reaches(clock):
    with pytest.raises(BadSample, match="reaches the age 40"):
        given_survival(source(clock), np.array([0.5, 40]), 1, 0)


def test_rejection_takes_the_samples_in_order():
    ages, samples = np.linspace(0, 2.4, 300), iter(first_samples(source(Sampled()), 1, 0, 100_000))
    expected = [next(wait for wait in samples if wait >= age) for age in ages]
    assert by_rejection(source(Sampled()), ages, 1, 0).tolist() == expected


def test_habits():
    clocks = [dc.Gamma(2), Sampled(), ByHazard(lambda age: age), dc.Deterministic(), dc.Replay([1, 2])]
    assert list(map(habits, clocks)) == [(True, False)] * 3 + [(False, False), (False, True)]


def test_molecules_too_old_for_rejection(engine):
    model = build({"A": 100}, ("A -> 0", {"lifetime": Described()}))
    model.set_ages("A", 10)
    counts = dc.simulate(model, [0.05], runs=100, seed=1, workers=1, engine=engine)["A"]
    assert_counts(counts, stats.binom(100, np.exp(10**2 - 10.05**2)))


def test_check_clock_holds_a_clock_to_its_hazard():
    assert dc.check_clock(Described())
    assert not dc.check_clock(Described(1.02))
    assert dc.check_clock(dc.FromHazard("k * age"), RAYLEIGH, parameters={"k": 2})
    assert not dc.check_clock(dc.FromHazard("k * age"), RAYLEIGH, parameters={"k": 2.1})
    assert dc.check_clock(dc.FromHazard("exp(-age)"))
    assert "hazard is negative" in str(dc.check_clock(dc.FromHazard("1 - age")))
    with pytest.raises(dc.ModelError, match=r"reads 'k'.*parameters="):
        dc.check_clock(dc.Gamma("k"))


@pytest.mark.parametrize("use", ["clock", "delay"])
def test_check_trace_holds_a_clock_to_its_hazard_and_parameters(use):
    def model(clock):
        return build({"X": 0}, ("0 -> X", {"rate": 10, use: clock}), k=1)

    def trace(clock, **options):
        return dc.trace(model(clock), 200, seed=1, engine="simpy", **options)

    assert dc.check_trace(model(Described()), trace(Described()))
    assert not dc.check_trace(model(Described(1.2)), trace(Described(1.2)))
    clock = dc.FromHazard("k * age")
    assert dc.check_trace(model(clock), trace(clock, parameters={"k": 2}))
    assert not dc.check_trace(model(clock), trace(clock, parameters={"k": 2}), parameters={"k": 1})


def test_a_clock_of_your_own_can_be_the_default_one():
    class Poisson(dc.Clock):
        memoryless = True

        def sample(self, rng, size):
            return rng.exponential(1, size)

    models = [build({"X": 0}, ("0 -> X", {"rate": 5, "clock": clock})) for clock in (None, Poisson())]
    first, second = (dc.trace(model, 3, seed=1, method="direct") for model in models)
    assert first.equals(second)


def test_a_helper_that_is_named_survival_is_left_alone():
    class Helped(Sampled):
        def survival(self, age):
            return 1.0 if age < 1 else 0.5

    ages = np.linspace(0, 1, 50)
    first, second = (given_survival(source(clock), ages, 1, 0) for clock in (Helped(), Sampled()))
    assert np.array_equal(first, second)
