"""Scipy's newer distribution classes, against the frozen ones that they equal."""

import pickle

import cloudpickle
import numpy as np
import pytest
from scipy import stats

import des_chem as dc
from tests.models import build
from tests.stats import assert_continuous, assert_counts

pytestmark = pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="this scipy lacks the newer classes")

KINDS = {
    "uniform": lambda: (stats.Uniform(a=1, b=3), stats.uniform(1, 2)),
    "made": lambda: (2 * stats.make_distribution(stats.gamma)(a=2) + 0.5, stats.gamma(2, 0.5, 2)),
    "truncated": lambda: (
        stats.truncate(stats.Normal(mu=2, sigma=2), lb=0),
        stats.truncnorm(-1, np.inf, 2, 2),
    ),
    "transformed": lambda: (stats.exp(stats.Normal(mu=1, sigma=0.5)), stats.lognorm(0.5, scale=np.e)),
    "mixture": lambda: (
        stats.Mixture([stats.Uniform(a=0, b=1), stats.Uniform(a=1, b=4)], weights=[0.25, 0.75]),
        stats.uniform(0, 4),
    ),
}


# Scipy integrates for each value of a truncated distribution function.
@pytest.fixture(
    params=[pytest.param(kind, marks=[pytest.mark.slow] * (kind == "truncated")) for kind in KINDS]
)
def pair(request):
    return KINDS[request.param]()


def times_of(model, until, kind=None):
    simpy, compiled = (dc.trace(model, until, seed=1, engine=engine) for engine in ("simpy", "compiled"))
    assert simpy.equals(compiled)
    assert dc.check_trace(model, compiled)
    return compiled.time[compiled.kind == kind].to_numpy() if kind else compiled.time.to_numpy()


def test_as_a_clock(pair):
    new, frozen = pair
    gaps = np.diff(times_of(build({"X": 0}, ("0 -> X", {"rate": 1, "clock": new})), 1000))
    assert_continuous(gaps * frozen.mean(), frozen)


def test_as_a_delay(pair):
    new, frozen = pair
    model = build({"X": 1000, "Y": 0}, ("X -> Y", {"rate": 1e9, "delay": new}))
    assert_continuous(times_of(model, 100, "completion"), frozen)


@pytest.mark.parametrize("age", [0, 1.5])
def test_as_a_lifetime(pair, age):
    new, frozen = pair
    model = build({"X": 1000}, ("X -> 0", {"lifetime": new}))
    if age:
        model.set_ages("X", age)
    assert_continuous(times_of(model, 100), lambda x: 1 - frozen.sf(x + age) / frozen.sf(age))


@pytest.mark.slow
def test_check_clock_tells_them_apart(pair):
    new, frozen = pair
    assert dc.check_clock(dc.FromScipy(new, mean=None), frozen)
    assert dc.check_clock(dc.FromScipy(frozen, mean=None), new)
    assert not dc.check_clock(dc.Gamma(9, mean=frozen.mean()), new)


def test_a_discrete_one():
    new, frozen = stats.Binomial(n=6, p=0.5), stats.binom(6, 0.5)
    assert dc.check_clock(dc.FromScipy(frozen, mean=None), new)
    model = build({"X": 1000}, ("X -> 0", {"lifetime": new}))
    assert_counts(times_of(model, 9).astype(int), frozen)
    model.set_ages("X", 1.5)
    older = frozen.pmf(np.arange(2, 7)) / frozen.sf(1)
    assert_counts(times_of(model, 9).astype(int), older)


class Holder(dc.Clock):
    def __init__(self, distribution):
        self.distribution = distribution

    def sample(self, rng, size):
        return self.distribution.sample(size, rng=rng)


@pytest.mark.parametrize("wrap", [lambda distribution: distribution, Holder])
def test_a_normal_keeps_its_parameters_through_copies_and_pickles(wrap, monkeypatch):
    monkeypatch.delitem(pickle.dispatch_table, stats.Normal, raising=False)
    new, frozen = KINDS["transformed"]()
    model = pickle.loads(cloudpickle.dumps(build({"X": 1000}, ("X -> 0", {"lifetime": wrap(new)}))))
    del pickle.dispatch_table[stats.Normal]  # As in a new process.
    assert_continuous(dc.trace(model, 100, seed=1).time, frozen)


def test_saving_refuses_them_by_name(pair, tmp_path):
    model = build({"X": 1}, ("X -> 0", {"lifetime": pair[0], "name": "decay"}))
    with pytest.raises(dc.ModelError, match=r"'decay'.*(Uniform|Gamma|Normal)\(.*frozen"):
        dc.save_model(model, tmp_path / "model.xml")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("option", ["clock", "delay"])
def test_what_is_no_wait_is_refused(option):
    for distribution, message in (
        (stats.Normal(mu=5, sigma=1), r"Normal\(mu=5.0, sigma=1.0\) has values from -inf.*truncate"),
        (stats.Uniform(a=[1, 2], b=3), "one number"),
        (stats.Uniform(a=3, b=1), "Check its parameters"),
        (stats.Uniform, "Call it with its parameters"),
    ):
        with pytest.raises(dc.ModelError, match=f"{option}: .*{message}"):
            build({"X": 0}, ("0 -> X", {"rate": 1, option: distribution}))
