"""Where floating-point time could change an outcome, the outcome is right or the run is refused."""

import pytest
from scipy import stats

import des_chem as dc
from tests.models import build
from tests.stats import assert_mean


@pytest.mark.parametrize("level", [0.6, 0.75, 0.9])
@pytest.mark.parametrize("comparison", [">", "<"])
def test_one_crossing_sets_a_trigger_off_once(comparison, level, engine):
    model = build({"Y": 0})
    model.add_trigger(f"t/(1 + t) {comparison} {level}", {"Y": "Y + 1"})
    assert dc.simulate(model, [20], engine=engine)["Y"] == 1


def late_burst(rate):
    """A million events are due after t = 1e9, where floats lie 1.2e-7 apart."""
    model = build({"X": 0}, ("0 -> X", {"rate": "k"}), k=0)
    model.add_trigger("t >= 1e9", {"k": rate})
    return dc.simulate(model, [1e9 + 1e6 / rate], seed=1, max_events=10**7)["X"]


def test_late_events_that_time_can_tell_apart_are_counted_exactly():
    assert_mean(late_burst(1e5), *stats.poisson(1e6).stats())


@pytest.mark.parametrize("rate", [1e7, 1e8])
def test_events_that_time_cannot_tell_apart_are_refused(rate):
    with pytest.raises(dc.SimulationError, match="stopped advancing"):
        late_burst(rate)


def test_a_clock_restarts_where_its_rate_cancels_to_zero(engine):
    options = {"propensity": "0.9*(sin(t) + abs(sin(t)))/4", "clock": dc.Deterministic(memory="restart")}
    assert dc.simulate(build({"X": 0}, ("0 -> X", options)), [30], engine=engine)["X"] == 0


def test_large_counts_stay_exact(engine):
    model = build({"X": 0}, ("0 -> X", {"rate": 1, "clock": dc.Deterministic()}))
    result = dc.simulate(model, [2], sweep={"X": [2**60 + 1, 1.0]}, engine=engine)
    assert result["X"].ravel().tolist() == [2**60 + 3, 3]


@pytest.mark.parametrize("runs", [1, 16])
def test_a_rate_of_minus_zero_never_fires(runs, engine):
    model = build({"X": 5}, ("X -> 0", {"rate": "k * (0 - 1)"}), k=0)
    assert (dc.simulate(model, [3], runs=runs, workers=1, engine=engine)["X"] == 5).all()
