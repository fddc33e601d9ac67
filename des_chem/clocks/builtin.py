"""Ready-made clocks. Each has mean 1 unless told otherwise, so that `rate` keeps its meaning."""

import math
from abc import abstractmethod
from numbers import Real
from types import EllipsisType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from des_chem.clocks import distributions
from des_chem.clocks.base import Clock
from des_chem.clocks.parameters import Parameter
from des_chem.coercion import scalar
from des_chem.errors import ModelError
from des_chem.expressions.tree import Expr

Number = float | str | Parameter
# A method of numpy's Generator, its arguments, and what multiplies its values.
Recipe = tuple[str, tuple[float, ...], float]


def _symbolic(value: Any, what: str) -> Any:
    """A Parameter for an expression. Anything else is left as it is."""
    try:
        return Parameter(value) if isinstance(value, str | Expr) else value
    except ModelError as error:
        raise ModelError(f"{what}: {error}") from None


class BuiltInClock(Clock):
    """A clock that is wholly described by its constructor's arguments."""

    _fields: tuple[str, ...] = ()

    def __init__(self, *, mean: Number = 1.0, memory: str | None = None) -> None:
        super().__init__(memory=memory)
        self.mean = self._positive("mean", mean)

    def after_binding(self) -> None:
        for field in (*self._fields, "mean"):
            self._positive(field, getattr(self, field))

    def _positive(self, argument: str, value: Any) -> Any:
        value = _symbolic(scalar(value), f"{type(self).__name__}'s {argument}")
        if isinstance(value, Parameter):
            return value
        if not isinstance(value, Real) or not 0 < float(value) < math.inf:
            raise ModelError(f"{type(self).__name__} has {argument}={value!r}. Give a finite number above 0.")
        return float(value)

    def _gaps(self, argument: str, values: Any) -> np.ndarray:
        """An array of floats; or of objects, if some are expressions."""
        if isinstance(values, list | tuple) and any(isinstance(v, str | Expr | Parameter) for v in values):
            given = [_symbolic(value, f"{type(self).__name__}'s {argument}") for value in values]
            self._gaps(argument, [1 if isinstance(value, Parameter) else value for value in given])
            return np.array([v if isinstance(v, Parameter) else float(v) for v in given], object)
        try:
            gaps = np.array(values, float)
        except (TypeError, ValueError):
            gaps = np.empty(0)
        if gaps.ndim != 1 or not np.all(np.isfinite(gaps) & (gaps >= 0)) or not gaps.any():
            raise ModelError(
                f"{type(self).__name__} has {argument}={values!r:.80}. Give a flat sequence of finite "
                "numbers, none negative and not all 0."
            )
        return gaps

    def __repr__(self) -> str:
        shown = [f"{field}={getattr(self, field):g}" for field in self._fields]
        shown += [f"mean={self.mean:g}"] * (self.mean != 1 and self.mean is not math.nan)
        shown += [f"memory={self.memory!r}"] * (self.memory != "resume")
        return f"{type(self).__name__}({', '.join(shown)})"


class Exponential(BuiltInClock):
    """The paper's unit Poisson process, and the default."""

    stateless = independent = memoryless = True

    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return rng.exponential(self.mean, size)

    def recipe(self) -> Recipe:
        return "exponential", (self.mean,), 1.0

    def survival(self, age: np.ndarray) -> np.ndarray:
        return np.exp(-age / self.mean)


class Deterministic(BuiltInClock):
    """Every gap is exactly `mean`."""

    stateless = independent = discrete = True

    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return np.full(size, self.mean)

    def recipe(self) -> Recipe:
        return "uniform", (self.mean, self.mean), 1.0

    def survival(self, age: np.ndarray) -> np.ndarray:
        return np.where(age < self.mean, 1.0, 0.0)


class _Shaped(BuiltInClock):
    _fields = ("shape",)

    def __init__(self, shape: Number, *, mean: Number = 1.0, memory: str | None = None) -> None:
        super().__init__(mean=mean, memory=memory)
        self.shape = self._positive("shape", shape)


class Gamma(_Shaped):
    """Gamma gaps. A whole `shape` is that many hidden exponential steps."""

    stateless = independent = True

    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return _drawn_by(Gamma.recipe(self), rng, size)

    def recipe(self) -> Recipe:
        return "standard_gamma", (self.shape,), self.mean / self.shape

    def survival(self, age: np.ndarray) -> np.ndarray:
        return _special().gammaincc(self.shape, age / (self.mean / self.shape))

    def inverse_survival(self, chance: np.ndarray) -> np.ndarray:
        return _special().gammainccinv(self.shape, chance) * (self.mean / self.shape)


class Weibull(_Shaped):
    """Weibull gaps. The hazard rises with age if `shape` is above 1, and falls if it is below."""

    stateless = independent = True

    def _positive(self, argument: str, value: Any) -> Any:
        checked = super()._positive(argument, value)
        if argument == "shape" and isinstance(checked, float) and checked < 0.01:
            raise ModelError(
                f"Weibull has shape={value!r}, whose gaps floats cannot hold. Give 0.01 or more."
            )
        return checked

    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return _drawn_by(Weibull.recipe(self), rng, size)

    def recipe(self) -> Recipe:
        return "weibull", (self.shape,), self.mean / math.gamma(1 + 1 / self.shape)

    def survival(self, age: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.exp(-np.power(age / self._scale(), self.shape))

    def inverse_survival(self, chance: np.ndarray) -> np.ndarray:
        exponents = np.full(np.shape(chance), 1 / self.shape)  # A single one would round otherwise.
        return np.power(-np.log(chance), exponents) * self._scale()

    def _scale(self) -> float:
        return self.mean / _special().gamma(1 + 1 / self.shape)


class LogNormal(BuiltInClock):
    """Gaps whose logarithm is normal, with standard deviation `sigma`."""

    _fields = ("sigma",)
    stateless = independent = True

    def __init__(self, sigma: Number, *, mean: Number = 1.0, memory: str | None = None) -> None:
        super().__init__(mean=mean, memory=memory)
        self.sigma = self._positive("sigma", sigma)

    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return _drawn_by(LogNormal.recipe(self), rng, size)

    def recipe(self) -> Recipe:
        return "lognormal", (math.log(self.mean) - self.sigma**2 / 2, self.sigma), 1.0

    def survival(self, age: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return _special().ndtr(-np.log(age / self._median()) / self.sigma)

    def inverse_survival(self, chance: np.ndarray) -> np.ndarray:
        return np.exp(self.sigma * -_special().ndtri(chance)) * self._median()

    def _median(self) -> float:
        return self.mean / np.sqrt(np.exp(self.sigma * self.sigma))


class RescaledClock(BuiltInClock):
    """A clock made from something with a scale of its own, which `mean=None` keeps."""

    def __init__(self, mean: Number | EllipsisType | None, memory: str | None) -> None:
        super().__init__(mean=1.0 if mean is None or mean is ... else mean, memory=memory)
        self.keeps_scale, self.scale = mean is None, 1.0
        own_mean = self._rescale()
        # As a delay or lifetime, a silent change of scale would surprise, so those ask for `mean`.
        self.rescaled_by_default = mean is ... and own_mean != 1

    @abstractmethod
    def _own_mean(self) -> float | None:
        """Check what it is made from, and give its mean; or None while that waits for parameters."""

    def after_binding(self) -> None:
        if not self.keeps_scale:
            super().after_binding()
        self._rescale()

    def _rescale(self) -> float | None:
        own_mean = self._own_mean()
        if self.keeps_scale:
            self.mean = math.nan if own_mean is None else own_mean
        elif own_mean is not None and not 0 < own_mean < math.inf:
            raise ModelError(
                f"{type(self).__name__} cannot rescale a mean of {own_mean}. Pass mean=None to keep it."
            )
        elif own_mean is not None and not isinstance(self.mean, Parameter):
            self.scale = self.mean / own_mean
        return own_mean


class Empirical(RescaledClock):
    """Gaps drawn from `samples` with replacement, rescaled to `mean` (1 by default; None keeps them)."""

    stateless = independent = discrete = True

    def __init__(
        self, samples: ArrayLike, *, mean: Number | EllipsisType | None = ..., memory: str | None = None
    ) -> None:
        self.samples = self._gaps("samples", samples)
        super().__init__(mean, memory)

    def _own_mean(self) -> float | None:
        if _is_open(self.samples):
            return None
        if self.samples.dtype.hasobject:
            self.samples = self._gaps("samples", self.samples.tolist())
        return float(self.samples.mean())

    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return self.samples[rng.integers(len(self.samples), size=size)] * self.scale

    def survival(self, age: np.ndarray) -> np.ndarray:
        return distributions.share_beyond(self.samples * self.scale)(age)


class FromScipy(RescaledClock):
    """Gaps from a `scipy.stats` distribution, rescaled to `mean` (1 by default; None keeps it).

    It may be frozen, as `stats.gamma(2)` is, or of the newer kind, such as `stats.Uniform(a=1, b=2)`.
    """

    stateless = independent = True

    def __init__(
        self, distribution: Any, *, mean: Number | EllipsisType | None = ..., memory: str | None = None
    ) -> None:
        if not distributions.is_distribution(distribution):
            raise ModelError(
                f"{distribution!r} is not a frozen scipy.stats distribution. Call it with its "
                "parameters, as in scipy.stats.gamma(2, scale=3)."
            )
        distributions.keep_normals_whole()
        self.distribution = distribution
        if any(isinstance(value, str | Expr) for value in distributions.arguments(distribution)):
            self.distribution = distributions.refrozen(distribution, lambda v: _symbolic(v, "FromScipy"))
        super().__init__(mean, memory)

    def _own_mean(self) -> float | None:
        distribution = self.distribution
        if any(isinstance(value, Parameter) for value in distributions.arguments(distribution)):
            return None
        lowest = distribution.support()[0]
        if np.ndim(lowest) or not lowest >= 0:
            raise ModelError(
                f"{distributions.describe(distribution)} has values from {lowest} up, but a wait is one "
                "number that is not negative. Check its parameters, or truncate it at 0."
            )
        return float(distribution.mean())

    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return distributions.draw(self.distribution, rng, size) * self.scale

    def survival(self, age: np.ndarray) -> np.ndarray:
        return distributions.survival(self.distribution, age / self.scale)

    def inverse_survival(self, chance: np.ndarray) -> np.ndarray:
        return distributions.inverse_survival(self.distribution, chance) * self.scale

    @property
    def discrete(self) -> bool:
        return not distributions.is_continuous(self.distribution)

    def __repr__(self) -> str:
        source = distributions.describe(self.distribution)
        return super().__repr__().replace("(", f"({source}, ", 1).replace(", )", ")")


class Replay(BuiltInClock):
    """The given `gaps` in order and unscaled, starting over after the last: a path to check by hand."""

    scripted = True

    def __init__(self, gaps: ArrayLike, *, memory: str | None = None) -> None:
        self.gaps = self._gaps("gaps", gaps)
        super().__init__(memory=memory)
        self.mean, self._used = math.nan if _is_open(self.gaps) else float(self.gaps.mean()), 0

    def after_binding(self) -> None:
        self.gaps = self._gaps("gaps", self.gaps.tolist())
        self.mean = float(self.gaps.mean())

    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        self._used += size
        return self.gaps[np.arange(self._used - size, self._used) % len(self.gaps)]

    def __repr__(self) -> str:
        memory = "" if self.memory == "resume" else f", memory={self.memory!r}"
        return f"Replay({np.array2string(self.gaps, separator=', ', threshold=8)}{memory})"


def _drawn_by(recipe: Recipe, rng: np.random.Generator, size: int) -> np.ndarray:
    law, arguments, scale = recipe
    return getattr(rng, law)(*arguments, size) * scale


def _is_open(gaps: np.ndarray) -> bool:
    return gaps.dtype.hasobject and any(isinstance(gap, Parameter) for gap in gaps)


def _special() -> Any:
    from scipy import special  # It is slow to import, and sampling does without it.

    return special
