"""Exact stochastic simulation of reaction networks, by Anderson's modified Next Reaction Method."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from des_chem.errors import DesChemError, KineticLawWarning, ModelError, SimulationError
from des_chem.version import __version__

if TYPE_CHECKING:
    from des_chem.analysis.derivatives import Sensitivity
    from des_chem.analysis.exact_distribution import ExactDistribution
    from des_chem.analysis.fitting import fit
    from des_chem.analysis.likelihood import log_likelihood
    from des_chem.analysis.master_equation import master_equation
    from des_chem.analysis.posterior import Posterior
    from des_chem.analysis.reopening import load_result
    from des_chem.analysis.sensitivity import sensitivity
    from des_chem.clocks import (
        Clock,
        Deterministic,
        Empirical,
        Exponential,
        FromHazard,
        FromScipy,
        Gamma,
        LogNormal,
        Parameter,
        Replay,
        Weibull,
    )
    from des_chem.engines.simpy.simulation import Simulation
    from des_chem.ensembles.mean_field import mean_field
    from des_chem.ensembles.simulate import simulate, summarize
    from des_chem.ensembles.tau_leaping import TauLeaping
    from des_chem.ensembles.trace import trace
    from des_chem.formats.models import load_model, save_model
    from des_chem.model import Model
    from des_chem.network.snapshot import Snapshot
    from des_chem.plots.clocks import plot_clocks, plot_timeline
    from des_chem.plots.dependency_graph import plot_graph
    from des_chem.results.result import Result
    from des_chem.results.summary import Summary
    from des_chem.teaching.clock_check import check_clock
    from des_chem.teaching.player.page import player
    from des_chem.teaching.steps import clock_tables
    from des_chem.teaching.trace_check import check_trace

__all__ = [
    "Clock",
    "DesChemError",
    "Deterministic",
    "Empirical",
    "ExactDistribution",
    "Exponential",
    "FromHazard",
    "FromScipy",
    "Gamma",
    "KineticLawWarning",
    "LogNormal",
    "Model",
    "ModelError",
    "Parameter",
    "Posterior",
    "Replay",
    "Result",
    "Sensitivity",
    "Simulation",
    "SimulationError",
    "Snapshot",
    "Summary",
    "TauLeaping",
    "Weibull",
    "__version__",
    "check_clock",
    "check_trace",
    "clock_tables",
    "fit",
    "load_model",
    "load_result",
    "log_likelihood",
    "master_equation",
    "mean_field",
    "player",
    "plot_clocks",
    "plot_graph",
    "plot_timeline",
    "save_model",
    "sensitivity",
    "simulate",
    "summarize",
    "trace",
]

# Each name loads on first use, which keeps `import des_chem` and `des-chem --help` quick.
_HOMES = {
    "analysis.fitting": "fit",
    "analysis.likelihood": "log_likelihood",
    "analysis.posterior": "Posterior",
    "analysis.derivatives": "Sensitivity",
    "analysis.sensitivity": "sensitivity",
    "analysis.exact_distribution": "ExactDistribution",
    "analysis.master_equation": "master_equation",
    "clocks": "Clock Deterministic Empirical Exponential FromHazard FromScipy Gamma LogNormal Parameter "
    "Replay Weibull",
    "engines.simpy.simulation": "Simulation",
    "ensembles.mean_field": "mean_field",
    "ensembles.simulate": "simulate summarize",
    "ensembles.tau_leaping": "TauLeaping",
    "ensembles.trace": "trace",
    "formats.models": "load_model save_model",
    "analysis.reopening": "load_result",
    "model": "Model",
    "network.snapshot": "Snapshot",
    "results.result": "Result",
    "results.summary": "Summary",
    "teaching.steps": "clock_tables",
    "teaching.player.page": "player",
    "teaching.clock_check": "check_clock",
    "teaching.trace_check": "check_trace",
    "plots.clocks": "plot_clocks plot_timeline",
    "plots.dependency_graph": "plot_graph",
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names.split():
            found = globals()[name] = getattr(import_module(f"des_chem.{home}"), name)
            return found
    raise AttributeError(f"module 'des_chem' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
