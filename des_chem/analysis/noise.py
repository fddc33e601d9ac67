"""How a measured value comes from the state: exactly, or through one of five distributions."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy

from des_chem.errors import ModelError
from des_chem.expressions.functions import DRAWS
from des_chem.expressions.tree import Expr, number, operands, walk
from des_chem.model import Model


class Noise(NamedTuple):
    """The arguments of each function are arrays over the particles, as in numpy's `Generator`."""

    name: str
    log_density: Callable[..., np.ndarray]  # Takes the measured value first.
    allows: Callable[..., np.ndarray]
    demand: str
    centre: Callable[..., np.ndarray]
    counts: bool

    def __reduce__(self) -> tuple[Any, ...]:
        return _named, (self.name,)


def _named(name: str) -> Noise:
    return NOISES.get(name, EXACT)


def _exact(y: float, x: np.ndarray) -> np.ndarray:
    return np.where(abs(x - y) <= min(1e-9 * abs(y) or 1e-15, 0.25), 0.0, -math.inf)


def _binomial(y: float, n: np.ndarray, p: np.ndarray) -> np.ndarray:
    misses = np.maximum(n.round() - y, 0)
    ways = gammaln(misses + y + 1) - gammaln(misses + 1) - gammaln(y + 1)
    return np.where(n.round() >= y, ways + xlogy(y, p) + xlog1py(misses, -p), -math.inf)


def _negative_binomial(y: float, n: np.ndarray, p: np.ndarray) -> np.ndarray:
    ways = gammaln(n + y) - gammaln(n) - gammaln(y + 1) if y else 0
    return ways + xlogy(n, p) + xlog1py(y, -p)


def _normal(y: float, loc: np.ndarray, scale: np.ndarray) -> np.ndarray:
    density = -(((y - loc) / scale) ** 2) / 2 - np.log(scale * math.sqrt(math.tau))
    return np.where(scale > 0, density, np.where(loc == y, math.inf, -math.inf))


EXACT = Noise("exact", _exact, lambda x: x == x, "is defined", lambda x: x, False)
NOISES = {
    noise.name: noise
    for noise in (
        Noise(
            "poisson",
            lambda y, mean: xlogy(y, mean) - mean - gammaln(y + 1),
            lambda mean: (mean >= 0) & (mean < math.inf),
            "has a finite mean that is not negative",
            lambda mean: mean,
            True,
        ),
        Noise(
            "binomial",
            _binomial,
            lambda n, p: (n >= 0) & (abs(n - n.round()) <= 1e-9) & (p >= 0) & (p <= 1),
            "has a whole n, and p from 0 to 1",
            np.multiply,
            True,
        ),
        Noise(
            "negative_binomial",
            _negative_binomial,
            lambda n, p: (n >= 0) & (n < math.inf) & (p > 0) & (p <= 1),
            "has a finite n that is not negative, and p above 0 and up to 1",
            lambda n, p: n * (1 - p) / p,
            True,
        ),
        Noise(
            "normal",
            _normal,
            lambda loc, scale: np.isfinite(loc) & (scale >= 0) & (scale < math.inf),
            "has a finite mean, and a standard deviation above 0",
            lambda loc, scale: loc,
            False,
        ),
        Noise(
            "lognormal",
            lambda y, mean, sigma: _normal(math.log(y), mean, sigma) - math.log(y),
            lambda mean, sigma: (mean < math.inf) & (sigma >= 0) & (sigma < math.inf),
            "has the logarithm of its median, as in lognormal(log(X), 0.1), and a sigma above 0",
            lambda mean, sigma: np.exp(mean),
            False,
        ),
    )
}


def noise_in(expression: Expr, model: Model, what: str) -> tuple[Noise, tuple[Expr, ...]]:
    """The distribution that an entry of `observe` names, and its arguments."""

    def draws(node: Expr) -> bool:
        return node.op == "call" and node.value in DRAWS and node.value not in model._parts.tables

    is_noisy = draws(expression) and expression.value in NOISES
    arguments = operands(expression) if is_noisy else (expression,)
    if any(draws(node) for argument in arguments for node in walk(argument)):
        raise ModelError(
            f"{what} is {str(expression)!r}. Give an expression with no draw in it, or one of "
            f"{', '.join(NOISES)} around such expressions, as in 'poisson(rho * I)'."
        )
    if not is_noisy:
        return EXACT, arguments
    defaults = list(DRAWS[expression.value].values())[len(arguments) :]
    if not 0 < len(arguments) <= len(DRAWS[expression.value]) or None in defaults:
        raise ModelError(
            f"{what} gives {expression.value} {len(arguments)} argument(s). Call it as "
            f"{expression.value}({', '.join(DRAWS[expression.value])})."
        )
    return NOISES[expression.value], (*arguments, *map(number, defaults))
