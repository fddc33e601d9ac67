"""`fit` recovers posteriors that are known exactly, and keeps its draws."""

import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import h5netcdf
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot
from scipy import stats

import des_chem as dc
from des_chem.analysis import progress
from des_chem.analysis.chains import ChainLink, Target
from des_chem.analysis.observation import Observation
from des_chem.analysis.priors import Priors
from tests.analysis.test_likelihood import births, eyam
from tests.models import build
from tests.stats import assert_mean

pytestmark = pytest.mark.filterwarnings("ignore:the chains may not have converged")

COUNTS = {"time": [2], "X": [9]}
CONJUGATE = stats.gamma(2 + 9, scale=1 / (0.5 + 2))
PRIOR = {"k": stats.gamma(2, scale=2)}
BRIEF = {"draws": 10, "chains": 2, "warmup": 0, "particles": 50, "seed": 1, "progress": False}


def assert_posterior(posterior, name, exact):
    """The mean, the spread and a tail, with errors from the effective sample size."""
    draws, limit = posterior[name].ravel(), 4.5 / np.sqrt(posterior.ess[name])
    assert abs(draws.mean() - exact.mean()) < limit * exact.std()
    assert abs(draws.std() / exact.std() - 1) < limit
    assert abs(np.mean(draws <= exact.ppf(0.1)) - exact.cdf(exact.ppf(0.1))) < 0.5 * limit


@pytest.fixture(scope="module")
def posterior():
    return dc.fit(births(), COUNTS, {"X": "X"}, PRIOR, draws=80, chains=2, warmup=20, seed=1, workers=1)


def test_a_conjugate_posterior(posterior):
    assert posterior["k"].shape == (2, 80)
    assert posterior.ess["k"] > 20
    assert_posterior(posterior, "k", CONJUGATE)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_a_conjugate_posterior_far_from_the_prior_at_the_defaults():
    found = dc.fit(births(), {"time": [1], "X": [50]}, {"X": "X"}, PRIOR, seed=1, workers=1)
    assert found["k"].shape == (4, 1000)
    assert_posterior(found, "k", stats.gamma(2 + 50, scale=1 / 1.5))


@pytest.mark.slow
def test_over_many_seeds_and_with_few_particles():
    options = {"draws": 150, "chains": 1, "warmup": 40, "particles": 15, "workers": 1}
    fits = [dc.fit(births(), COUNTS, {"X": "X"}, PRIOR, seed=seed, **options)["k"] for seed in range(20)]
    assert_mean([each.mean() for each in fits], CONJUGATE.mean())
    assert_mean([np.mean((each - CONJUGATE.mean()) ** 2) for each in fits], CONJUGATE.var())


@pytest.mark.slow
def test_an_initial_count_and_the_size_of_the_noise():
    """Thinning a Poisson count leaves the rest Poisson; and a normal mean is conjugate to itself."""
    model, data = build({"X": 1}, ("X -> 0", {"rate": np.log(2)})), {"time": [1], "X": [14], "y": [3]}
    priors = {"X": stats.poisson(20), "offset": stats.norm(0, 1)}
    found = dc.fit(model, data, {"X": "X", "y": "normal(offset, 1)"}, priors, draws=500, seed=1, workers=1)
    assert_posterior(found, "X", stats.poisson(10, loc=14))
    assert_posterior(found, "offset", stats.norm(1.5, np.sqrt(0.5)))


@pytest.mark.slow
def test_eyam_is_found_from_priors_at_which_no_particle_fits(shared):
    model = build({"S": 254, "I": 7}, ("S + I -> 2 I", {"rate": "b"}), ("I -> 0", {"rate": "g"}), b=1, g=1)
    priors = dict.fromkeys("bg", stats.lognorm(1.5))
    data = shared / "data" / "eyam.csv"
    found = dc.fit(model, data, {"S": "S", "I": "I"}, priors, draws=30, warmup=8, seed=1, workers=1)
    for name, best in eyam().parameters.items():
        assert found[name].mean() == pytest.approx(best, rel=0.1)
        assert 0.05 < found[name].std() / best < 0.15


def brief(model=None, priors=PRIOR, **options):
    return dc.fit(model or births(), {"time": [1], "X": [3]}, {"X": "X"}, priors, **BRIEF | options)


@pytest.mark.slow
def test_the_seed_alone_decides():
    with ThreadPoolExecutor(2) as threads:
        assert np.array_equal(brief(workers=1)["k"], brief(executor=threads)["k"])


@pytest.mark.slow
def test_processes_give_the_same_draws():
    from distributed import Client

    here = brief(workers=1)["k"]
    assert np.array_equal(here, brief(workers=2)["k"])
    with Client(processes=False, n_workers=1, dashboard_address=None) as client:
        assert np.array_equal(here, brief(executor=client)["k"])


@pytest.mark.slow
def test_poor_chains_and_impossible_values_are_reported():
    with pytest.warns() as caught:
        found = brief(priors={"k": stats.norm(0, 3)}, draws=60, workers=1)
    faults, doubt = (str(each.message) for each in caught)
    assert "could not run at" in faults and "must be finite and not negative" in faults
    assert "may not have converged: k has R-hat" in doubt
    assert found["k"].min() > 0


@pytest.mark.slow
def test_ctrl_c_keeps_the_draws(monkeypatch):
    whole, extend = brief(workers=1), Target.extend

    def interrupted(self, *arguments):
        if 7 in arguments[-1]:
            raise KeyboardInterrupt
        return extend(self, *arguments)

    monkeypatch.setattr(Target, "extend", interrupted)
    with pytest.raises(KeyboardInterrupt) as caught:
        brief(workers=1)
    assert np.array_equal(caught.value.partial["k"], whole["k"][:, :7])


@pytest.mark.slow
def test_without_arviz(monkeypatch):
    monkeypatch.setitem(sys.modules, "arviz_stats.base", None)
    with pytest.warns(match="pip install arviz-stats"):
        found = brief(workers=1)
    assert np.isnan(found.rhat["k"]) and found["k"].shape == (2, 10)


@pytest.mark.parametrize(
    ("priors", "options", "message"),
    [
        ({"kk": stats.expon()}, {}, "a prior names 'kk', which is no parameter or species. Did you mean 'k'"),
        ({"k": stats.expon}, {}, "the prior of 'k' is .* scipy distribution"),
        ({"k": stats.gamma(-1)}, {}, "whose median is nan"),
        ({"X": stats.expon()}, {}, "'X' is a count, but its prior"),
        ({}, {}, "priors is empty"),
        (PRIOR, {"parameters": {"k": 1}}, "'k' has a prior, and is also set"),
        (PRIOR, {"draws": 0}, "draws is 0"),
        ({"k": stats.uniform(-2, 1)}, {}, "no values within the priors .* not negative"),
        (PRIOR, {"initial": {"X": 4}, "particles": 2}, "no values within the priors .* at time 1"),
    ],
)
def test_mistakes(priors, options, message):
    with pytest.raises(ValueError, match=message):
        brief(priors=priors, workers=1, **options)


def test_files_and_plots(posterior, tmp_path):
    posterior = pickle.loads(pickle.dumps(posterior))
    posterior.save(tmp_path / "fit.nc")
    posterior.save(tmp_path / "fit.csv")
    with xr.open_dataset(tmp_path / "fit.nc") as saved:
        xr.testing.assert_identical(saved, posterior.to_xarray())
        assert (saved.format_version, saved.seed) == (1, "1")
    assert pd.read_csv(tmp_path / "fit.csv")["k"].to_numpy() == pytest.approx(posterior["k"].ravel())
    assert posterior.plot().axes[0].get_xlabel() == "k"
    *paths, median, data = posterior.plot_paths(runs=5).axes[0].lines
    assert (len(paths), data.get_ydata().tolist()) == (5, COUNTS["X"])
    assert np.array_equal(median.get_ydata(), np.median([path.get_ydata() for path in paths], axis=0))
    points, density = posterior.plot().axes[0].lines[0].get_data()
    assert density == pytest.approx(PRIOR["k"].pdf(points), rel=1e-3)
    pyplot.close("all")


def made_up(moves=1, draws=20):
    """Every `moves`-th proposal is accepted."""
    priors = Priors({"draw": stats.expon(), "X": stats.randint(1, 9)})
    data = {"time": [1, 2], "mg/l": [3, None]}
    observation = Observation(
        births(), data, {"mg/l": "normal(X, draw)"}, {"k": np.int64(9)}, None, priors.names
    )
    points = np.random.default_rng(1).normal(size=(2, draws, 2))
    chains = [[ChainLink(x, -x @ x, False, n % moves == 0) for n, x in enumerate(chain)] for chain in points]
    return dc.Posterior(observation, priors, chains, 50, 2**70)


def curves(figure):
    found = [line.get_xydata().tolist() for ax in figure.axes for line in ax.lines]
    pyplot.close(figure)
    return repr(found)


def test_a_saved_posterior_opens_whole(tmp_path):
    (first := made_up(moves=3)).save(tmp_path / "fit.nc")
    again = dc.load_result(tmp_path / "fit.nc")
    assert repr(again) == repr(first) and again.acceptance == first.acceptance
    for group, dataset in first._groups().items():
        xr.testing.assert_identical(again._groups()[group], dataset)
    assert curves(again.plot()) == curves(first.plot())
    assert curves(again.plot_paths(runs=3, model=births())) == curves(first.plot_paths(runs=3))
    with pytest.raises(ValueError, match=r"does not hold.*plot_paths\(model=model\)"):
        again.plot_paths()
    with h5netcdf.File(tmp_path / "fit.nc", "r+") as file:
        file.attrs["format_version"] = 2
    with pytest.raises(ValueError, match=r"format version 2.*Upgrade"):
        dc.load_result(tmp_path / "fit.nc")


def test_only_the_advice_that_applies_is_given():
    mixing, stuck = made_up()._doubt(), made_up(moves=20)._doubt()
    assert "more draws: about" in mixing and "particles" not in mixing
    assert "Only 5% of the proposals" in stuck and "more draws" not in stuck
    assert made_up(draws=400)._doubt() is None


@pytest.mark.parametrize(("total", "is_shown", "lines"), [(500, True, 4), (None, True, 1), (500, False, 0)])
def test_a_log_gets_a_few_lines_of_progress(monkeypatch, capsys, total, is_shown, lines):
    monkeypatch.setattr(progress, "_DELAY", 0)
    with progress.stage("sampling", total, is_shown) as tick:
        for _ in range(500):
            tick(1)
    assert len(capsys.readouterr().err.splitlines()) == lines


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_opens_it(posterior, tmp_path):
    import arviz

    posterior.save(tmp_path / "fit.nc")
    opened = arviz.from_netcdf(tmp_path / "fit.nc")
    assert np.array_equal(opened.posterior["k"], posterior["k"])
    assert float(arviz.rhat(opened)["k"]) == pytest.approx(posterior.rhat["k"])
    assert float(arviz.ess(posterior.to_xarray())["k"]) == pytest.approx(posterior.ess["k"])
