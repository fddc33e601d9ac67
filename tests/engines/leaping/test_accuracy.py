"""Leaps against exact answers."""

import math

import numpy as np
import pytest
from scipy import integrate, linalg, stats

import des_chem as dc
from des_chem.engines.compiled.leaping import leap_runner, leap_tables, survival_tables
from tests.engines.leaping.answers import ANSWERS, birth_death, gene, lotka_volterra, model_of
from tests.stats import SIGNIFICANCE, Misfit, assert_continuous, assert_counts, assert_mean, assert_share

_Z = stats.norm.isf(SIGNIFICANCE / 2)
# What the method itself may add at the default epsilon, as a share of a mean in each unit of time up to
# the eighth, and of a variance.
_MEAN_BIAS, _VARIANCE_BIAS = 5e-5, 0.04
_COSTLY = ("delayed_conversion", "delayed_into", "random_delay", "waits", "dosing", "delay_in_whole")
# One for each feature. The others are slow tests.
_ROUTINE = (
    *("equilibrium 1e15", "dimerisation 1e6", "growth", "steep_feedback", "switching_gene"),
    *("random_delay gamma", "delay_in_whole_days even", "stages", "consumed_at_completion"),
    *("delay_that_shrinks", "rate_in_time pulse", "peak_in_a_count wide", "passage_time 1e12"),
    *("outcomes at_once", "integrals", "rate_of_variable", "other_clock"),
    *("lifetimes", "ages", "immediate_overflow", "bursts"),
)


def leap(model, times, runs, epsilon=0.03, **options):
    return dc.simulate(model, times, runs=runs, seed=1, method=dc.TauLeaping(epsilon), **options)


def verify(name, runs):
    model, times, moments = ANSWERS[name]()
    result, bias = leap(model, times, runs), _MEAN_BIAS * min(times[-1], 8)
    for output, (mean, variance) in moments.items():
        errors = result[output][:, -1] - mean
        if abs(errors.mean()) > _Z * math.sqrt(variance / runs) + bias * mean * (variance > 0):
            raise Misfit(f"the mean of {output} is {mean + errors.mean():.8g}, not {mean:.8g}")
        squares = (errors - errors.mean()) ** 2
        if abs(squares.mean() - variance) > _Z * squares.std() / math.sqrt(runs) + _VARIANCE_BIAS * variance:
            raise Misfit(f"the variance of {output} is {squares.mean():.4g}, not {variance:.4g}")


@pytest.mark.parametrize(
    "name",
    [*_ROUTINE, *(pytest.param(name, marks=pytest.mark.slow) for name in ANSWERS if name not in _ROUTINE)],
)
def test_means_and_variances(name):
    verify(name, 40 if name.startswith(_COSTLY) else 100)


@pytest.mark.slow
@pytest.mark.parametrize("name", ANSWERS)
def test_means_and_variances_closely(name):
    verify(name, 300 if name.startswith(_COSTLY) else 3000)


@pytest.mark.parametrize(
    "name",
    [
        "equilibrium 1e9",
        *(
            pytest.param(name, marks=pytest.mark.slow)
            for name in ("fast_pair 1e4", "dimerisation 1e12", "equilibrium_seen every 0.17")
        ),
    ],
)
def test_a_stationary_variance_is_within_a_tenth(name):
    model, times, moments = ANSWERS[name]()
    ((output, (_, variance)),) = moments.items()
    assert leap(model, times, 8000).var(output)[-1] == pytest.approx(variance, rel=0.1)


def test_row_48():
    model, times, moments = ANSWERS["fixed_delay 1e6"]()
    result = leap(model, times, 2000)
    assert_continuous(result["X"], stats.poisson(moments["X"][0]))
    assert result.draws.max() < 1e-3 * result.events.min()


@pytest.mark.parametrize("runs", [1500, pytest.param(50_000, marks=pytest.mark.slow)])
def test_row_49(runs):
    """With one seed both methods make M at nearly the same times, so few runs tell them apart."""
    leaps, exact = leap(gene(), [1], runs), dc.simulate(gene(), [1], runs=runs, seed=1)
    assert leaps.mean("D", 1) == pytest.approx(exact.mean("D", 1), rel=0.01)
    assert leaps.std("D", 1) == pytest.approx(exact.std("D", 1), rel=0.01)
    assert_mean(leaps["D"], 3710)
    assert leaps.draws.mean() < leaps.events.mean() / 20


@pytest.mark.slow
def test_a_bistable_model_divides_its_runs_rightly():
    """Row 50."""
    laws = {"2 X -> 3 X": 0.03, "3 X -> 2 X": 1e-4, "0 -> X": 200, "X -> 0": 3.5}
    result = leap(model_of({"X": 250}, *laws.items()), [4], 1200)
    assert_share(result["X"] >= 250, 0.486256)
    assert_mean(result["X"], 309.885, 216.009**2)
    assert result.draws.mean() < result.events.mean() / 3


def test_the_error_of_a_mean_falls_with_epsilon():
    path = integrate.solve_ivp(
        lambda _, x: [x[0] * (1 - x[1]), x[1] * (x[0] - 1)],
        (0, 30),
        [1, 0.5],
        "DOP853",
        rtol=1e-12,
        atol=1e-12,
    )
    model = lotka_volterra(1e17)
    errors = [
        abs(leap(model, [30], 2, each).mean("X", 30) / 1e17 - path.y[0, -1]) for each in (0.3, 0.03, 0.003)
    ]
    assert errors[0] > 10 * errors[1] > 100 * errors[2]
    assert errors[1] < 1e-4


@pytest.mark.slow
def test_the_error_of_a_variance_falls_with_epsilon():
    def error(epsilon):
        times = 0.8 * math.sqrt(epsilon) * np.arange(1, 2000)  # The worst case: one whole leap to each.
        return abs(np.mean((leap(birth_death(1e9), times, 100, epsilon)["X"][:, 100:] - 1e9) ** 2) / 1e9 - 1)

    coarse, fine = error(0.5), error(0.03)
    assert coarse > 0.15
    assert fine < 0.05


@pytest.mark.slow
def test_rejections_add_no_bias():
    """Leaps in which X − Y moves far are rejected. Drawing those anew would narrow its distribution."""
    law = {"propensity": "1e6 * exp(sin((X - Y) / 8))"}
    model = model_of({"X": 100, "Y": 100, "Z": 0}, ("0 -> X", 300), ("0 -> Y", 300), ("0 -> Z", law))
    result = leap(model, [1], 3000)
    assert_counts(result["X"] - result["Y"] + 200, stats.skellam(300, 300, loc=200))
    assert result.draws.mean() < result.events.mean() / 100


@pytest.mark.slow
def test_a_threshold_is_first_reached_as_often_as_in_the_exact_method():
    model = birth_death(2500)
    model.add_trigger("X >= 2600", stop=True)
    rates = np.arange(2200, 2600)
    generator = np.diag(np.full(399, 2500.0), 1) + np.diag(rates[1:], -1) - np.diag(2500.0 + rates)
    result = leap(model, [2], 1500)
    stopped = ~np.isnan(result.stop_times)
    assert_share(stopped, 1 - linalg.expm(2 * generator)[300].sum())
    assert set(result["X"][stopped, -1]) == {2600}


@pytest.mark.slow
def test_extinction_comes_at_the_right_time():
    model = model_of({"X": 1e12}, ("X -> 0", 1))
    model.add_trigger("X == 0", stop=True)
    assert_continuous(leap(model, [60], 1000).stop_times - math.log(1e12), stats.gumbel_r())


class RarelyBrief(dc.Clock):
    def __init__(self, chance):
        self.chance = chance

    def sample(self, rng, size):
        return np.where(rng.random(size) < self.chance, 0.1, 10.0)


@pytest.mark.slow
def test_delays_that_differ_only_in_rare_values_are_told_apart():
    for chance in (1e-4, 4e-4):
        model = model_of({"X": 0}, ("0 -> X", {"rate": 1e9, "delay": RarelyBrief(chance)}))
        assert leap(model, [1.1], 1).mean("X", 1.1) == pytest.approx(1e9 * chance, rel=0.2)


def test_more_can_be_in_flight_than_a_count_can_hold():
    model = model_of({"X": 0}, ("0 -> X", {"rate": 1e18, "delay": dc.Gamma(3, mean=300)}))
    share = integrate.quad(stats.gamma(3, scale=100).cdf, 0, 40)[0]
    assert leap(model, [40], 1).mean("X", 40) == pytest.approx(1e18 * share, rel=1e-5)


def test_a_wrong_stoichiometry_is_caught(monkeypatch):
    moves = leap_tables._moves

    def faulty(*arguments):
        found, *rest = moves(*arguments)
        return found[:-1], *rest

    monkeypatch.setattr(leap_tables, "_moves", faulty)
    with pytest.raises(Misfit):
        verify("outcomes at_once", 160) or verify("fixed_delay 1e6", 160)


def test_leaps_that_ignore_the_relaxation_time_are_caught(monkeypatch):
    call = leap_runner._LeapRunner._call_kernel

    def faulty(self):
        self._space.leap["sensed_count"] = 0
        call(self)

    monkeypatch.setattr(leap_runner._LeapRunner, "_call_kernel", faulty)
    with pytest.raises(Misfit, match="variance"):
        verify("equilibrium 1e9", 160)


def test_delays_that_are_a_hundredth_too_long_are_caught(monkeypatch):
    survival = survival_tables.survival
    monkeypatch.setattr(survival_tables, "survival", lambda clock, ages: survival(clock, ages / 1.01))
    with pytest.raises(Misfit, match="mean"):
        verify("random_delay gamma", 40)
