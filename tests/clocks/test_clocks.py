import math

import numpy as np
import pytest
from scipy import stats

import des_chem as dc
from des_chem.clocks.philox import exponential, philox
from tests.marks import slow_on_simpy
from tests.models import build
from tests.stats import assert_continuous, assert_counts, assert_uncorrelated


@pytest.mark.parametrize(
    "line",
    [  # Counter, key and output, from the kat_vectors of Random123.
        "00000000 00000000 00000000 00000000 00000000 00000000 6627e8d5 e169c58d bc57ac4c 9b00dbd8",
        "ffffffff ffffffff ffffffff ffffffff ffffffff ffffffff 408f276d 41c83b0e a20bc7c6 6d5451fd",
        "243f6a88 85a308d3 13198a2e 03707344 a4093822 299f31d0 d16cfe09 94fdcceb 5001e420 24126ea1",
    ],
)
def test_philox_against_its_published_vectors(line):
    words = [int(word, 16) for word in line.split()]
    output = philox(*np.array(words[:4], np.uint64)[:, None], words[4] | words[5] << 32)
    assert np.ravel(output).tolist() == words[6:]


def test_the_logarithm_is_accurate_over_its_whole_range():
    rng = np.random.default_rng(1)
    small = rng.integers(0, 2**52, 100_000) >> rng.integers(0, 53, 100_000)
    bits = np.concatenate([small, 2**52 - 1 - small, round(2**51.5) + np.arange(-99, 99)]).astype(np.uint64)
    gaps = exponential(bits >> 20, (bits & 0xFFFFF) << 12)
    np.testing.assert_allclose(gaps, -np.log((bits + 0.5) / 2**52), rtol=1e-15)
    assert gaps.min() > 0


def gaps_of(clock, count=20_000):
    model = build({"X": 0}, ("0 -> X", {"rate": 4, "clock": clock}))
    return 4 * np.diff(dc.trace(model, count / 4, seed=1)["time"], prepend=0)


@pytest.mark.parametrize(
    ("clock", "exact"),
    [
        (None, stats.expon()),
        (dc.Exponential(mean=2), stats.expon(scale=2)),
        (dc.Gamma(2.5), stats.gamma(2.5, scale=0.4)),
        (dc.Weibull(0.8), stats.weibull_min(0.8, scale=1 / math.gamma(2.25))),
        (dc.LogNormal(0.7), stats.lognorm(0.7, scale=math.exp(-0.245))),
        (stats.uniform(0, 6), stats.uniform(0, 2)),
        (dc.FromScipy(stats.uniform(0, 6), mean=None), stats.uniform(0, 6)),
    ],
)
def test_gaps_are_independent_draws_from_the_clock(clock, exact):
    gaps = gaps_of(clock)
    assert_continuous(gaps, exact)
    for lag in (1, 8, 16, 64):
        assert_uncorrelated(gaps[lag:], gaps[:-lag])


def test_an_empirical_clock_is_rescaled_to_mean_one():
    assert_counts(np.rint(2 * gaps_of(dc.Empirical([10, 10, 40]))).astype(int), [0, 2 / 3, 0, 0, 1 / 3])


def test_a_template_is_never_changed_nor_shared(engine):
    class Counting(dc.Clock):
        used = 0

        def sample(self, rng, size):
            self.used += size
            return np.arange(self.used - size, self.used) + 1

    clock = Counting()
    model = build({"A": 0, "B": 0}, *[(f"0 -> {name}", {"rate": 1, "clock": clock}) for name in "AB"])
    result = dc.simulate(model, [10, 5050], runs=3, engine=engine)
    assert (result["A"] == [4, 100]).all() and (result["B"] == [4, 100]).all() and clock.used == 0


@pytest.mark.parametrize(("memory", "time"), [("resume", 3.5), ("restart", 5)])
@pytest.mark.parametrize("rate", ["A", "A*(t >= 0)", "A*(t + A > 0)"])
def test_memory_while_a_count_disables_the_clock(memory, time, rate, engine):
    model = build({"A": 1, "X": 0}, ("0 -> X", {"rate": rate, "clock": dc.Replay([1, 2], memory=memory)}))
    model.add_trigger("t >= 0.5", {"A": 0})
    model.add_trigger("t >= 3", {"A": 1})
    assert dc.trace(model, 5, engine=engine).query("kind == 'firing'")["time"].tolist() == [time]


def test_two_parameter_sets_share_their_randomness():
    model = build({"A": 0, "B": 0}, ("0 -> A", {"rate": "k"}), ("0 -> B", {"rate": 5}), k=1)
    slow, fast = (dc.simulate(model, [5, 10], runs=20, seed=1, parameters={"k": k}) for k in (1, 2))
    assert np.array_equal(slow["B"], fast["B"]) and np.array_equal(slow["A"][:, 1], fast["A"][:, 0])


@pytest.mark.parametrize("channels", [20, 40, 200])
def test_many_channels_that_share_a_species(channels):
    """Each molecule leaves by one of the channels, in proportion to its rate."""
    total = channels * (channels + 1) / 2
    model = build({"H": 30, **{f"X{n}": 0 for n in range(channels)}})
    for n in range(channels):
        model.add_reaction(f"H -> X{n}", (n + 1) / total)
    result = dc.simulate(model, [0.7], runs=3000, seed=1)
    assert_counts(result["H"], stats.binom(30, math.exp(-0.7)))
    taken = np.repeat(np.arange(channels), [result[f"X{n}"].sum() for n in range(channels)])
    assert_counts(taken, np.arange(1, channels + 1) / total)


@slow_on_simpy
def test_a_hub_that_collapses_keeps_its_accuracy(engine):
    """The hub's time runs far ahead, and must not swamp the gaps that follow."""
    model = build({"H": 10**18, "E": 0, "X": 0}, *[("H + E -> H + E + X", {"rate": 1})] * 40)
    model.add_trigger("t >= 1", {"H": 1, "E": 1})
    assert_counts(dc.simulate(model, [1.25], runs=150, seed=1, engine=engine)["X"], stats.poisson(10))
