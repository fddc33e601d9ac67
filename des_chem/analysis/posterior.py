"""What `fit` has drawn."""

import json
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from des_chem.analysis.answers import check_known, described, save_answer
from des_chem.analysis.chains import ChainLink
from des_chem.analysis.observation import Observation
from des_chem.analysis.posterior_plots import draw_marginals, draw_paths_over_data, prior_curve
from des_chem.analysis.priors import Priors
from des_chem.analysis.questions import as_whole, derived_seed
from des_chem.clocks.distributions import describe, is_continuous
from des_chem.errors import warn_caller
from des_chem.model import Model
from des_chem.results.statistics import digits
from des_chem.wording import counted

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.figure import Figure

_WORST_RHAT, _LEAST_ESS, _LEAST_ACCEPTANCE = 1.05, 200, 0.1
_FEWEST_DRAWS = 8  # Of a chain, for those to be computed.


class Posterior:
    """What `fit` returns. `posterior[name]` is an array of shape (chains, draws).

    Attributes:
        model_name: The name of the model.
        names: What was fitted.
        rhat: For each name, ArviZ's rank-normalised R-hat. It is near 1 if the chains agree.
        ess: For each name, ArviZ's bulk effective sample size.
        log_likelihood: The estimate at each draw, with shape (chains, draws).
        acceptance: The share of the proposals that were accepted.
        particles: How many the filter used.
        seed: The seed, given or drawn.
    """

    def __init__(
        self,
        observation: Observation,
        priors: Priors,
        chains: Sequence[Sequence[ChainLink]],
        particles: int,
        seed: int,
    ) -> None:
        chains = [chain[: min(map(len, chains))] for chain in chains]
        self.model_name, self.names = observation.subject.network.name, priors.names
        self.particles, self.seed = particles, seed
        self.log_likelihood = np.array([[link.log_likelihood for link in chain] for chain in chains])
        self.acceptance = float(np.mean([link.has_moved for chain in chains for link in chain]))
        self._draws = priors.values(np.array([[link.point for link in chain] for chain in chains]))
        self.rhat, self.ess = _diagnostics(self._draws)
        self._observation: Observation | None = observation  # It and the priors are in no file.
        self._priors = priors.distributions
        self._times, self._data = observation.times, {each.name: each.values for each in observation.columns}
        self._attributes = described(
            "posterior",
            self.model_name,
            _fixed(observation, self.names),
            seed=digits(seed),
            priors=json.dumps({name: describe(prior) for name, prior in self._priors.items()}),
            observe=json.dumps({column.name: column.text for column in observation.columns}),
            overrides=json.dumps(observation.subject.overrides, default=_plain),
            particles=particles,
            acceptance=self.acceptance,
        )

    @classmethod
    def _restored(cls, root: "xr.Dataset", groups: Mapping[str, "xr.Dataset"]) -> "Posterior":
        self, saved, data = cls.__new__(cls), root.attrs, groups["observed_data"]
        self.model_name, self.names = saved["model_name"], list(json.loads(saved["priors"]))
        self.particles, self.seed = int(saved["particles"]), int(Decimal(saved["seed"]))
        self.log_likelihood = groups["sample_stats"]["log_likelihood_estimate"].to_numpy()
        self._draws = {name: root[_label(name)].to_numpy() for name in self.names}
        if "acceptance" in saved:
            self.acceptance = float(saved["acceptance"])
        else:
            self.acceptance = float(
                np.mean(np.diff([self.log_likelihood, *self._draws.values()]).any(axis=0))
            )
        self.rhat, self.ess = _diagnostics(self._draws)
        self._observation, self._priors, self._attributes = None, {}, dict(saved)
        self._times = data["time"].to_numpy()
        self._data = {name: data[_heading(name)].to_numpy() for name in json.loads(saved["observe"])}
        table = groups.get("prior_density")
        curves = () if table is None else table.to_dataframe().groupby("name", sort=False)
        self._prior_curves = {str(name): rows[["value", "density"]].to_numpy().T for name, rows in curves}
        return self

    def __getitem__(self, name: str) -> np.ndarray:
        check_known(name, self.names, "fitted")
        return self._draws[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def summary(self) -> "pd.DataFrame":
        """A row for each name, with its mean, standard deviation, quantiles, `ess` and `rhat`."""
        import pandas as pd

        rows = {
            name: [x.mean(), x.std(), *np.quantile(x, [0.025, 0.5, 0.975]), self.ess[name], self.rhat[name]]
            for name, x in self._draws.items()
        }
        columns = ["mean", "std", "2.5%", "50%", "97.5%", "ess", "rhat"]
        return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("name")

    def to_dataframe(self) -> "pd.DataFrame":
        """A column for each name, indexed by chain and draw. It can serve as `per_run=`."""
        import pandas as pd

        index = pd.MultiIndex.from_product(map(range, self.log_likelihood.shape), names=["chain", "draw"])
        return pd.DataFrame({name: values.ravel() for name, values in self._draws.items()}, index)

    def to_xarray(self) -> "xr.Dataset":
        """A variable for each name, with the dimensions `chain` and `draw`, as ArviZ takes it.

        A name that is one of those two gets an underscore added.
        """
        return self._dataset(self._draws).assign_attrs(self._attributes)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write netCDF (`.nc`), or the draws as a `.csv` table. It is atomic.

        `load_result` reads the netCDF file back, and `xarray.open_dataset` reads it as `to_xarray`.
        `arviz.from_netcdf` finds in it the groups `posterior`, `sample_stats` and `observed_data`.
        """
        save_answer(path, lambda: self._dataset(self._draws).to_dataframe().reset_index(), self._groups)

    def plot(self, *, figure: "Figure | None" = None) -> "Figure":
        """Draw each name's histogram with its prior, and each pair's draws."""
        return draw_marginals(self._draws, self._prior_curves, figure)

    def plot_paths(
        self, *, runs: int = 1000, model: Model | None = None, figure: "Figure | None" = None
    ) -> "Figure":
        """Draw each column of the data over new runs, whose parameters are draws from the posterior.

        It shows their median, the band that holds 95% of them at each time, and a few paths. A path is what
        the column measures, without its noise. The runs are not held to the data.

        Args:
            runs: How many runs the median and the band come from.
            model: The model that was fitted. Only a posterior from `load_result` needs it.
            figure: An empty figure or subfigure to draw in.
        """
        observation = self._observation if model is None else self._observation_of(model)
        if observation is None:
            raise ValueError(
                f"plot_paths runs the model {self.model_name!r}, which a saved posterior does not hold. "
                "Give it, as in plot_paths(model=model)."
            )
        seed = derived_seed(self.seed, "paths")
        places = np.random.default_rng(seed).integers(
            self.log_likelihood.size, size=as_whole(runs, "runs", 1)
        )
        values = {name: draws.ravel()[places] for name, draws in self._draws.items()}
        return draw_paths_over_data(observation, values, seed, figure)

    def __repr__(self) -> str:
        chains, draws = self.log_likelihood.shape
        formats = {"ess": "{:.0f}".format, "rhat": "{:.3f}".format}
        return (
            f"Posterior of {self.model_name!r}: {counted(chains, 'chain')} of {counted(draws, 'draw')}, "
            f"{counted(self.particles, 'particle')}, {self.acceptance:.0%} accepted, "
            f"seed {digits(self.seed)}\n"
        ) + self.summary().rename_axis(None).to_string(formatters=formats, float_format="{:.4g}".format)

    @cached_property
    def _prior_curves(self) -> dict[str, np.ndarray]:
        return {name: prior_curve(prior, self._draws[name]) for name, prior in self._priors.items()}

    def _observation_of(self, model: Model) -> Observation:
        saved, data = self._attributes, {"time": self._times, **self._data}
        given = json.loads(saved.get("overrides", "{}"))
        observation = Observation(
            model,
            data,
            json.loads(saved["observe"]),
            given.get("parameters"),
            given.get("initial"),
            self.names,
        )
        for name in self.names:
            observation.subject.check_name(name, "the posterior")
        now = _fixed(observation, self.names)
        for name, value in json.loads(saved["parameters"]).items():
            if now.get(name) != value:
                warn_caller(f"the fit had {name} = {value:g}, and this model does not. Is it the same model?")
                break
        return observation

    def _doubt(self) -> str | None:
        """Why the draws are not to be trusted, if so."""
        poor, draws = [], self.log_likelihood.shape[1]
        for name, prior in self._priors.items():
            is_fixed = np.ptp(self._draws[name]) == 0
            if is_fixed and not is_continuous(prior) and self.acceptance > 0.05:
                continue
            if (
                is_fixed
                or draws < _FEWEST_DRAWS
                or self.rhat[name] > _WORST_RHAT
                or self.ess[name] < _LEAST_ESS
            ):
                poor.append(name)
        if not poor:
            return None
        if self.acceptance < _LEAST_ACCEPTANCE:
            advice = (
                f"Only {self.acceptance:.0%} of the proposals were accepted. Ask for more particles than "
                f"{self.particles:,} or a longer warmup, and check the model with plot_paths."
            )
        else:
            growth = np.nanmax([2, *(1.5 * _LEAST_ESS / self.ess[name] for name in poor)])
            advice = f"Ask for more draws: about {100 * math.ceil(draws * growth / 100):,}, not {draws:,}."
        found = "; ".join(
            f"{name} has R-hat {self.rhat[name]:.3f} and an effective sample size of {self.ess[name]:.0f}"
            for name in poor
        )
        return (
            f"the chains may not have converged: {found}. Wanted are R-hat up to {_WORST_RHAT} "
            f"and a size of {_LEAST_ESS} or more. {advice}"
        )

    def _dataset(self, arrays: dict[str, np.ndarray]) -> "xr.Dataset":
        import xarray as xr

        axes = dict(zip(("chain", "draw"), map(np.arange, self.log_likelihood.shape), strict=True))
        return xr.Dataset({_label(name): (tuple(axes), x) for name, x in arrays.items()}, axes)

    def _groups(self) -> dict[str | None, "xr.Dataset"]:
        import xarray as xr

        data = {_heading(name): ("time", values) for name, values in self._data.items()}
        groups = {
            None: self.to_xarray(),
            "posterior": self.to_xarray(),
            "sample_stats": self._dataset({"log_likelihood_estimate": self.log_likelihood}),
            "observed_data": xr.Dataset(data, {"time": self._times}),
        }
        if curves := self._prior_curves:
            names = [name for name, curve in curves.items() for _ in curve.T]
            values, densities = np.hstack(list(curves.values()))
            rows = {"name": ("row", names), "value": ("row", values), "density": ("row", densities)}
            groups["prior_density"] = xr.Dataset(rows)
        return groups


def _label(name: str) -> str:
    return name + "_" * (name in ("chain", "draw"))


def _heading(column: str) -> str:
    return column.replace("/", " per ")


def _fixed(observation: Observation, fitted: Sequence[str]) -> dict[str, float]:
    return {name: x for name, x in observation.subject.parameters.items() if name not in fitted}


def _plain(value: Any) -> float | str:
    return float(value) if hasattr(value, "__float__") else str(value)


def _diagnostics(draws: dict[str, np.ndarray]) -> tuple[dict[str, float], dict[str, float]]:
    rhat, ess = dict.fromkeys(draws, math.nan), dict.fromkeys(draws, math.nan)
    try:
        from arviz_stats.base import array_stats
    except ImportError:
        warn_caller("R-hat and the effective sample size need ArviZ: pip install arviz-stats")
        return rhat, ess
    for name, values in draws.items():
        if values.shape[1] >= _FEWEST_DRAWS and np.ptp(values) > 0:
            halves: Any = values if len(values) > 1 else values[0, : values.size // 2 * 2].reshape(2, -1)
            with np.errstate(all="ignore"):
                rhat[name] = float(array_stats.rhat(halves, chain_axis=0, draw_axis=1))
                ess[name] = float(array_stats.ess(values, chain_axis=0, draw_axis=1))
    return rhat, ess
