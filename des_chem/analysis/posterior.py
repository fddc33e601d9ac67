"""What `fit` has drawn."""

import json
import math
import os
import warnings
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from des_chem.analysis.answers import check_known, described, save_answer
from des_chem.analysis.chains import ChainLink
from des_chem.analysis.observation import Observation
from des_chem.analysis.posterior_plots import draw_marginals, draw_paths_over_data
from des_chem.analysis.priors import Priors
from des_chem.analysis.questions import as_whole, derived_seed
from des_chem.clocks.distributions import describe, is_continuous
from des_chem.results.statistics import digits
from des_chem.wording import counted

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.figure import Figure

_WORST_RHAT, _LEAST_ESS = 1.05, 200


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
        self._observation, self._priors = observation, priors
        self.rhat, self.ess = _diagnostics(self._draws)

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
        fixed = {
            name: x for name, x in self._observation.subject.parameters.items() if name not in self.names
        }
        more = {
            "priors": json.dumps(
                {name: describe(prior) for name, prior in self._priors.distributions.items()}
            ),
            "observe": json.dumps({column.name: column.text for column in self._observation.columns}),
        }
        attributes = described("posterior", self.model_name, fixed, seed=digits(self.seed), **more)
        return self._dataset(self._draws).assign_attrs(attributes, particles=self.particles)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write netCDF (`.nc`), or the draws as a `.csv` table. It is atomic.

        `xarray.open_dataset` reads the netCDF file as `to_xarray`. `arviz.from_netcdf` finds in it the
        groups `posterior`, `sample_stats` and `observed_data`.
        """
        save_answer(path, lambda: self._dataset(self._draws).to_dataframe().reset_index(), self._groups)

    def plot(self, *, figure: "Figure | None" = None) -> "Figure":
        """Draw each name's histogram with its prior, and each pair's draws."""
        return draw_marginals(self._draws, self._priors, figure)

    def plot_paths(self, *, runs: int = 50, figure: "Figure | None" = None) -> "Figure":
        """Draw each column of the data over new runs, whose parameters are draws from the posterior.

        A path is what the column measures, without its noise. The runs are not held to the data.
        """
        seed = derived_seed(self.seed, "paths")
        places = np.random.default_rng(seed).integers(
            self.log_likelihood.size, size=as_whole(runs, "runs", 1)
        )
        values = {name: draws.ravel()[places] for name, draws in self._draws.items()}
        return draw_paths_over_data(self._observation, values, seed, figure)

    def __repr__(self) -> str:
        chains, draws = self.log_likelihood.shape
        formats = {"ess": "{:.0f}".format, "rhat": "{:.3f}".format}
        return (
            f"Posterior of {self.model_name!r}: {counted(chains, 'chain')} of {counted(draws, 'draw')}, "
            f"{counted(self.particles, 'particle')}, {self.acceptance:.0%} accepted, "
            f"seed {digits(self.seed)}\n"
        ) + self.summary().rename_axis(None).to_string(formatters=formats, float_format="{:.4g}".format)

    def _doubt(self) -> str | None:
        """Why the draws are not to be trusted, if so."""
        poor = []
        for name, prior in self._priors.distributions.items():
            is_fixed = np.ptp(self._draws[name]) == 0
            if is_fixed and not is_continuous(prior) and self.acceptance > 0.05:
                continue
            if is_fixed or self.rhat[name] > _WORST_RHAT or not self.ess[name] >= _LEAST_ESS:
                poor.append(
                    f"{name} has R-hat {self.rhat[name]:.3f} and an effective sample size of "
                    f"{self.ess[name]:.0f}"
                )
        if not poor:
            return None
        return (
            f"the chains may not have converged: {'; '.join(poor)}. Wanted are R-hat up to {_WORST_RHAT} "
            f"and a size of {_LEAST_ESS} or more. Ask for more draws; or, if few proposals were accepted "
            f"({self.acceptance:.0%} were), for more particles than {self.particles:,} or a longer warmup."
        )

    def _dataset(self, arrays: dict[str, np.ndarray]) -> "xr.Dataset":
        import xarray as xr

        axes = dict(zip(("chain", "draw"), map(np.arange, self.log_likelihood.shape), strict=True))
        return xr.Dataset({name + "_" * (name in axes): (tuple(axes), x) for name, x in arrays.items()}, axes)

    def _groups(self) -> dict[str | None, "xr.Dataset"]:
        import xarray as xr

        data = {
            column.name.replace("/", " per "): ("time", column.values) for column in self._observation.columns
        }
        return {
            None: self.to_xarray(),
            "posterior": self.to_xarray(),
            "sample_stats": self._dataset({"log_likelihood_estimate": self.log_likelihood}),
            "observed_data": xr.Dataset(data, {"time": self._observation.times}),
        }


def _diagnostics(draws: dict[str, np.ndarray]) -> tuple[dict[str, float], dict[str, float]]:
    rhat, ess = dict.fromkeys(draws, math.nan), dict.fromkeys(draws, math.nan)
    try:
        from arviz_stats.base import array_stats
    except ImportError:
        warnings.warn("R-hat and the effective sample size need ArviZ: pip install arviz-stats", stacklevel=4)
        return rhat, ess
    for name, values in draws.items():
        if values.shape[1] >= 8 and np.ptp(values) > 0:
            halves: Any = values if len(values) > 1 else values[0, : values.size // 2 * 2].reshape(2, -1)
            with np.errstate(all="ignore"):
                rhat[name] = float(array_stats.rhat(halves, chain_axis=0, draw_axis=1))
                ess[name] = float(array_stats.ess(values, chain_axis=0, draw_axis=1))
    return rhat, ess
