"""The copies on a graph draw together from a clock whose values are independent, and from no other."""

from collections import defaultdict

import networkx as nx
import numpy as np
import pytest
from scipy import stats

import des_chem as dc
from des_chem.clocks import independence, streams
from des_chem.clocks.independence import is_independent
from des_chem.network.build import network_of
from tests.models import build
from tests.stats import assert_continuous, assert_uncorrelated


class Sampling(dc.Clock):
    def __init__(self, function):
        self.function = function

    def sample(self, rng, size):
        return self.function(rng, size)


class Autoregressive(dc.Clock):
    def __init__(self, memory=0.9):
        self.kept, self.last = memory, 0.0

    def sample(self, rng, size):
        values = rng.normal(size=size)
        for n in range(size if self.kept else 0):
            values[n] = self.last = self.kept * self.last + (1 - self.kept**2) ** 0.5 * values[n]
        return np.exp(values)


def masked(rng, size):
    values, is_slow = rng.exponential(size=size), rng.random(size) < 0.3
    values[is_slow] += rng.gamma(4, size=is_slow.sum())
    return values


def truncated(rng, size):
    values = rng.normal(1, 1, size)
    while (bad := values < 0).any():
        values[bad] = rng.normal(1, 1, bad.sum())
    return values


INDEPENDENT = {
    "plain": lambda rng, n: rng.weibull(2, n) / 0.9,
    "one by one": lambda rng, n: [rng.gamma(2) + rng.random() for _ in range(n)],
    "a sum": lambda rng, n: rng.gamma(2, size=n) + rng.exponential(size=n),
    "a mixture": lambda rng, n: rng.exponential(np.where(rng.random(n) < 0.3, 5, 1)),
    "masked": masked,
    "truncated": truncated,
    "stages in rows": lambda rng, n: rng.exponential(1, (3, n)).sum(axis=0),
    "stages in columns": lambda rng, n: rng.exponential(size=(n, 3)).sum(axis=1),
    "a choice": lambda rng, n: rng.choice([1.0, 2.0, 5.0], n, p=[0.2, 0.3, 0.5]),
    "scipy": lambda rng, n: stats.gamma.rvs(2, size=n, random_state=rng),
}
DEPENDENT = {
    "sorted": lambda rng, n: np.sort(rng.random(n)),
    "stratified": lambda rng, n: (rng.permutation(n) + rng.random(n)) / n,
    "normalized": lambda rng, n: (x := rng.random(n)) / x.mean(),
    "a frailty": lambda rng, n: rng.gamma(2) * rng.exponential(size=n),
    "antithetic": lambda rng, n: np.concatenate([u := rng.random((n + 1) // 2), 1 - u])[:n],
    "a moving average": lambda rng, n: np.convolve(rng.random(n + 1), [1, 1], "valid"),
    "without replacement": lambda rng, n: 1.0 + rng.choice(5000, n, replace=False),
    "a timetable": lambda rng, n: 1.0 + np.arange(n) % 7,
    "by the size": lambda rng, n: rng.random(n) * (1 + (n > 100)),
    "failing": lambda rng, n: 1 / 0,
}


@pytest.mark.parametrize("name", INDEPENDENT | DEPENDENT)
def test_the_trial(name):
    assert is_independent(Sampling((INDEPENDENT | DEPENDENT)[name])) == (name in INDEPENDENT)


def test_state_and_statements():
    class Stated(Sampling):
        independent = False

    class Sorted(dc.Gamma):
        stateless = True

        def sample(self, rng, size):
            return np.sort(super().sample(rng, size))

    for clock in (dc.Replay([1, 2]), Autoregressive(), Stated(INDEPENDENT["plain"]), Sorted(2)):
        assert not is_independent(clock)
    assert all(map(is_independent, (dc.Gamma(2), dc.Empirical([1, 2]), dc.FromHazard("age"))))


def tickers(clock, nodes, **parameters):
    node = build({"X": 0}, ("0 -> X", {"rate": 1, "clock": clock, "name": "tick"}), **parameters)
    host = dc.Model()
    host.include_graph(nx.empty_graph(nodes), node=node)
    return host


def gaps(model, until, count, **options):
    """The first `count` of each node, in rows."""
    events = dc.trace(model, until, seed=1, record=[], **options)
    times = defaultdict(list)
    for name, time in zip(events["name"].tolist(), events["time"].tolist(), strict=True):
        times[name].append(time)
    return np.array([np.diff(times[name][:count], prepend=0) for name in sorted(times)])


GAMMA = stats.gamma(4, scale=0.25)
CLOCKS = {
    "built in": dc.Gamma(4),
    "with a parameter": dc.Gamma("k"),
    "scipy": GAMMA,
    "a user's": Sampling(lambda rng, n: rng.gamma(1, 0.25, n) + rng.gamma(3, 0.25, n)),
}


@pytest.mark.parametrize("name", CLOCKS)
def test_every_value_of_every_copy_is_fresh_and_has_the_distribution(name):
    model = tickers(CLOCKS[name], streams.CHUNK_SIZE + 52, k=4)
    sizes = {source.chunk.size for source in network_of(model).sampled_sources}
    assert sizes == {streams.CHUNK_SIZE, 52}
    first, second = (gaps(model, 60, 36, run=run) for run in (0, 1))
    assert_continuous(first.ravel(), GAMMA.cdf)
    assert len(np.unique(np.round([first[:, [0, 2, 8, 32]], second[:, [0, 2, 8, 32]]], 11))) == 8 * len(first)
    for one, other in ((first[1:], first[:-1]), (first[:, 1:], first[:, :-1]), (first, second)):
        assert_uncorrelated(one.ravel(), other.ravel())


@pytest.mark.parametrize("clock", [*CLOCKS.values(), Autoregressive(), dc.FromHazard("2 * age")])
def test_both_kernels_both_engines_and_snapshots_give_one_path(clock):
    model, times = tickers(clock, 17, k=4), [0.5, 1.5, 5, 20, 45]
    options = {"seed": 1, "record": ["X", "node.16.X"], "workers": 1}
    together = dc.simulate(model, times, runs=18, **options)
    python = dc.simulate(model, times, runs=range(17, 18), engine="simpy", **options)
    assert all(np.array_equal(together[name][17:], python[name]) for name in together.names)
    past = None
    for place, time in enumerate(times):
        origin = {"start": past.snapshot, "seed": None} if past else {"runs": range(16, 18)}
        past = dc.simulate(model, [time], snapshot=True, **options | origin)
        assert all(np.array_equal(together[name][16:, place], past[name][:, 0]) for name in together.names)


def test_each_copy_of_a_clock_with_state_has_its_own():
    assert np.allclose(gaps(tickers(dc.Replay([1, 2, 4]), 20), 12, 5), [1, 2, 4, 1, 2])


def test_the_parameters_of_a_run_decide_whether_its_clock_is_independent(engine):
    model = tickers(Autoregressive(dc.Parameter("k")), 200, k=0)
    assert_uncorrelated(*np.log(gaps(model, 100, 3)[:, 1:]).T)
    near_one = gaps(model, 6, 3, parameters={"k": 0.999}, engine=engine)
    assert np.all((near_one > 0.7) & (near_one < 1.4))


def test_a_change_of_state_that_the_trial_missed_is_an_error(engine, monkeypatch):
    monkeypatch.setattr(independence, "_passes", lambda clock, way: True)
    monkeypatch.setattr(independence, "_verdicts", {})
    with pytest.raises(dc.SimulationError, match=r"changes its state too seldom.*`independent = False`"):
        dc.simulate(tickers(Autoregressive(), 20), 1, seed=1, engine=engine)


@pytest.mark.filterwarnings("ignore:.*only des_chem reads")
@pytest.mark.parametrize("name", ["built in", "with a parameter", "scipy"])
def test_a_saved_or_included_graph_keeps_its_path(name, tmp_path):
    model, outer = tickers(CLOCKS[name], 20, k=4), dc.Model()
    outer.include(model, prefix="town")
    dc.save_model(outer, tmp_path / "town.xml")
    for other in (outer, dc.load_model(tmp_path / "town.xml")):
        assert np.array_equal(gaps(other, 9, 3), gaps(model, 9, 3))
