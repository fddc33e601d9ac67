"""Clocks: the distributions of a channel's gaps, and the random streams that feed them."""

from des_chem.clocks.base import Clock
from des_chem.clocks.builtin import (
    Deterministic,
    Empirical,
    Exponential,
    FromScipy,
    Gamma,
    LogNormal,
    Replay,
    Weibull,
)
from des_chem.clocks.from_hazard import FromHazard
from des_chem.clocks.parameters import Parameter

__all__ = [
    "Clock",
    "Deterministic",
    "Empirical",
    "Exponential",
    "FromHazard",
    "FromScipy",
    "Gamma",
    "LogNormal",
    "Parameter",
    "Replay",
    "Weibull",
]
