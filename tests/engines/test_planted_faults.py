"""The statistical checks have power: each fault planted in the SimPy engine makes one fail."""

import numpy as np
import pytest
from scipy import stats

from des_chem.clocks.live import LiveClock
from des_chem.engines.state import State
from des_chem.network import network
from tests.known_answers import ROWS
from tests.stats import Misfit, assert_continuous, assert_counts, assert_share, assert_uncorrelated


def assert_caught(row):
    with pytest.raises(Misfit):
        ROWS[row].verify(engine="simpy")


def test_one_draw_shared_by_two_clocks(monkeypatch):
    samplers = State.samplers
    monkeypatch.setattr(State, "samplers", lambda self, sources: samplers(self, sources[:1] * len(sources)))
    assert_caught(4)


def test_a_missed_edge_of_the_graph(monkeypatch):
    value_graph = network.value_graph

    def faulty(values, links):
        graph = value_graph(values, links)
        graph.remove_edge(0, "X -> 0")
        return graph

    monkeypatch.setattr(network, "value_graph", faulty)
    assert_caught(11)


def spoil_rescaling(monkeypatch, remainder):
    rescale = LiveClock.rescale

    def faulty(self, factor, position):
        self.remainder, self.since = remainder(self, position), position
        rescale(self, factor, position)

    monkeypatch.setattr(LiveClock, "rescale", faulty)


def test_a_remainder_dropped_at_rescaling(monkeypatch):
    spoil_rescaling(monkeypatch, lambda clock, position: clock.remainder * (position == clock.since))
    assert_caught(4)


def test_internal_time_not_advanced_at_rescaling(monkeypatch):
    spoil_rescaling(monkeypatch, lambda clock, position: clock.remainder)
    assert_caught(4)


def test_the_helpers_accept_exact_samples_and_reject_near_misses():
    rng, size = np.random.default_rng(1), 20_000
    for check, exact, near_miss, answer in (
        (assert_counts, rng.poisson(10, size), rng.poisson(10.2, size), stats.poisson(10)),
        (assert_counts, rng.poisson(10, size), rng.binomial(50, 0.2, size), stats.poisson(10)),
        (assert_continuous, rng.exponential(1, size), rng.gamma(1.15, 1 / 1.15, size), stats.expon()),
        (assert_share, rng.random(size) < 0.3, rng.random(size) < 0.33, 0.3),
        (assert_uncorrelated, rng.random(size), rng.random(size) + np.arange(size) / 2e5, np.arange(size)),
    ):
        check(exact, answer)
        with pytest.raises(Misfit):
            check(near_miss, answer)
