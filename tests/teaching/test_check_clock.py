import random
import threading

import numpy as np
import pytest
from scipy import stats

import des_chem as dc


def clock(sample):
    return type("Planted", (dc.Clock,), {"sample": lambda self, rng, size: sample(rng, size)})()


@pytest.mark.parametrize(
    ("sound", "distribution"),
    [
        (dc.Exponential(), stats.expon()),
        (dc.Gamma(3, mean=2), stats.gamma(3, scale=2 / 3)),
        (dc.Weibull(0.5, mean=2), None),
        (dc.LogNormal(3), None),
        (dc.Deterministic(), None),
        (dc.Empirical([1, 2, 2]), None),
        (dc.Replay([1, 2]), None),
        (clock(lambda rng, size: rng.poisson(1, size)), stats.poisson(1)),
    ],
)
def test_a_sound_clock_passes(sound, distribution):
    report = dc.check_clock(sound, distribution)
    assert report and not report.failed
    assert distribution is None or not report.unchecked


@pytest.mark.parametrize(
    ("sample", "failed", "words"),
    [
        (lambda rng, size: rng.exponential(), "shape", "shape ()"),
        (lambda rng, size: rng.exponential(size=64), "shape", "shape (64,)"),
        (lambda rng, size: rng.exponential(size=(size, 1)), "shape", "shape (1, 1)"),
        (lambda rng, size: ["1"] * size, "shape", "real numbers"),
        (lambda rng, size: rng.no_such_thing(size), "shape", "AttributeError"),
        (lambda rng, size: rng.normal(1, 0.3, size), "sign", "not negative"),
        (lambda rng, size: np.full(size, np.nan), "sign", "nan"),
        (lambda rng, size: np.random.exponential(size=size), "reproducibility", "numpy.random"),
        (lambda rng, size: stats.expon.rvs(size=size), "reproducibility", "random_state=rng"),
        (lambda rng, size: [random.expovariate(1) for _ in range(size)], "reproducibility", "of random"),
        (lambda rng, size: np.random.default_rng().exponential(size=size), "reproducibility", "twice"),
        (lambda rng, size: np.random.default_rng(0).exponential(size=size), "reproducibility", "same gaps"),
        (lambda rng, size: np.full(size, rng.exponential()), "independence", "afresh"),
        (lambda rng, size: np.sort(rng.exponential(size=size)), "independence", "afresh"),
        (lambda rng, size: rng.weibull(2, size), "mean", "0.88"),
        (lambda rng, size: rng.exponential(1.02, size), "mean", "against 1"),
        (lambda rng, size: np.full(size, 2.0), "mean", "2, against 1"),
    ],
)
def test_a_planted_fault_is_found(sample, failed, words):
    report = dc.check_clock(clock(sample))
    assert not report and report.failed[0] == failed
    assert words in report.findings[failed].detail


def test_the_right_mean_with_the_wrong_shape():
    assert dc.check_clock(dc.Gamma(3.3), stats.gamma(3, scale=1 / 3)).failed == ["fit"]


def test_a_clock_that_cannot_be_copied():
    locked = dc.Gamma(2)
    locked.lock = threading.Lock()
    assert dc.check_clock(locked).failed == ["copying"]


def test_the_template_and_the_global_state_are_left_alone():
    replay, before = dc.Replay([1, 2, 3]), np.random.get_state()[1].copy()
    dc.check_clock(replay)
    assert replay.sample(None, 2).tolist() == [1, 2] and (np.random.get_state()[1] == before).all()


def test_a_clock_that_reads_the_state():
    class Crowded(dc.Clock):
        def next_gap(self, rng, state, t, history):
            return rng.exponential(state["N"])

    unaided = dc.check_clock(Crowded())
    assert not unaided and not unaided.failed and "Give it in state=" in str(unaided)
    assert dc.check_clock(Crowded(), stats.expon(scale=2), state={"N": 2})
    assert dc.check_clock(Crowded(), stats.expon(scale=2), state={"N": 3}).failed == ["mean", "fit"]


def test_bad_arguments():
    with pytest.raises(dc.ModelError, match=r"Call it, as in Gamma\(\)"):
        dc.check_clock(dc.Gamma)
    with pytest.raises(dc.ModelError, match="frozen"):
        dc.check_clock(dc.Gamma(2), stats.gamma)
    with pytest.raises(ValueError, match="significance is 5"):
        dc.check_clock(dc.Gamma(2), significance=5)


@pytest.mark.slow
@pytest.mark.parametrize("sound", [dc.Weibull(0.5), dc.Empirical([1] * 99 + [20])])
def test_the_rate_of_false_alarms(sound):
    alarms = sum(not dc.check_clock(sound, seed=seed, significance=0.1) for seed in range(200))
    assert stats.binomtest(alarms, 200, 0.1, alternative="greater").pvalue > 0.001
