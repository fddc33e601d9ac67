"""Ready-made clocks. Each has mean 1 unless told otherwise, so that `rate` keeps its meaning."""

import math
from numbers import Real
from types import EllipsisType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from des_chem.clocks import distributions
from des_chem.clocks.base import Clock
from des_chem.coercion import scalar
from des_chem.errors import ModelError


class BuiltInClock(Clock):
    """A clock that is wholly described by its constructor's arguments."""

    _fields: tuple[str, ...] = ()

    def __init__(self, *, mean: float = 1.0, memory: str | None = None) -> None:
        super().__init__(memory=memory)
        self.mean = self._positive("mean", mean)

    def _positive(self, argument: str, value: Any) -> float:
        value = scalar(value)
        if not isinstance(value, Real) or not 0 < float(value) < math.inf:
            raise ModelError(f"{type(self).__name__} has {argument}={value!r}. Give a finite number above 0.")
        return float(value)

    def _gaps(self, argument: str, values: ArrayLike) -> np.ndarray:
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
        shown += [f"mean={self.mean:g}"] * (self.mean != 1)
        shown += [f"memory={self.memory!r}"] * (self.memory != "resume")
        return f"{type(self).__name__}({', '.join(shown)})"


class Exponential(BuiltInClock):
    """The paper's unit Poisson process, and the default."""

    stateless = memoryless = True

    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return rng.exponential(self.mean, size)

    def survival(self, age: np.ndarray) -> np.ndarray:
        return np.exp(-age / self.mean)


class Deterministic(BuiltInClock):
    """Every gap is exactly `mean`."""

    stateless = discrete = True

    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return np.full(size, self.mean)

    def survival(self, age: np.ndarray) -> np.ndarray:
        return np.where(age < self.mean, 1.0, 0.0)


class _Shaped(BuiltInClock):
    _fields = ("shape",)

    def __init__(self, shape: float, *, mean: float = 1.0, memory: str | None = None) -> None:
        super().__init__(mean=mean, memory=memory)
        self.shape = self._positive("shape", shape)


class Gamma(_Shaped):
    """Gamma gaps. A whole `shape` is that many hidden exponential steps."""

    stateless = True

    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return rng.standard_gamma(self.shape, size) * (self.mean / self.shape)

    def survival(self, age: np.ndarray) -> np.ndarray:
        return _special().gammaincc(self.shape, age / (self.mean / self.shape))

    def inverse_survival(self, chance: np.ndarray) -> np.ndarray:
        return _special().gammainccinv(self.shape, chance) * (self.mean / self.shape)


class Weibull(_Shaped):
    """Weibull gaps. The hazard rises with age if `shape` is above 1, and falls if it is below."""

    stateless = True

    def __init__(self, shape: float, *, mean: float = 1.0, memory: str | None = None) -> None:
        super().__init__(shape, mean=mean, memory=memory)
        if self.shape < 0.01:
            raise ModelError(
                f"Weibull has shape={shape!r}, whose gaps floats cannot hold. Give 0.01 or more."
            )

    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return rng.weibull(self.shape, size) * (self.mean / math.gamma(1 + 1 / self.shape))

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
    stateless = True

    def __init__(self, sigma: float, *, mean: float = 1.0, memory: str | None = None) -> None:
        super().__init__(mean=mean, memory=memory)
        self.sigma = self._positive("sigma", sigma)

    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return rng.lognormal(math.log(self.mean) - self.sigma**2 / 2, self.sigma, size)

    def survival(self, age: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return _special().ndtr(-np.log(age / self._median()) / self.sigma)

    def inverse_survival(self, chance: np.ndarray) -> np.ndarray:
        return np.exp(self.sigma * -_special().ndtri(chance)) * self._median()

    def _median(self) -> float:
        return self.mean / np.sqrt(np.exp(self.sigma * self.sigma))


class RescaledClock(BuiltInClock):
    """A clock made from something with a scale of its own, which `mean=None` keeps."""

    def __init__(self, own_mean: float, mean: float | EllipsisType | None, memory: str | None) -> None:
        super().__init__(mean=1.0 if mean is None or mean is ... else mean, memory=memory)
        # As a delay or lifetime, a silent change of scale would surprise, so those ask for `mean`.
        self.rescaled_by_default = mean is ... and own_mean != 1
        self.scale = 1.0
        if mean is None:
            self.mean = own_mean
        elif 0 < own_mean < math.inf:
            self.scale = self.mean / own_mean
        else:
            raise ModelError(
                f"{type(self).__name__} cannot rescale a mean of {own_mean}. Pass mean=None to keep it."
            )


class Empirical(RescaledClock):
    """Gaps drawn from `samples` with replacement, rescaled to `mean` (1 by default; None keeps them)."""

    stateless = discrete = True

    def __init__(
        self, samples: ArrayLike, *, mean: float | EllipsisType | None = ..., memory: str | None = None
    ) -> None:
        self.samples = self._gaps("samples", samples)
        super().__init__(float(self.samples.mean()), mean, memory)

    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return self.samples[rng.integers(len(self.samples), size=size)] * self.scale

    def survival(self, age: np.ndarray) -> np.ndarray:
        return distributions.share_beyond(self.samples * self.scale)(age)


class FromScipy(RescaledClock):
    """Gaps from a `scipy.stats` distribution, rescaled to `mean` (1 by default; None keeps it).

    It may be frozen, as `stats.gamma(2)` is, or of the newer kind, such as `stats.Uniform(a=1, b=2)`.
    """

    stateless = True

    def __init__(
        self, distribution: Any, *, mean: float | EllipsisType | None = ..., memory: str | None = None
    ) -> None:
        if not distributions.is_distribution(distribution):
            raise ModelError(
                f"{distribution!r} is not a frozen scipy.stats distribution. Call it with its "
                "parameters, as in scipy.stats.gamma(2, scale=3)."
            )
        distributions.keep_normals_whole()
        self.distribution = distribution
        lowest = distribution.support()[0]
        if np.ndim(lowest) or not lowest >= 0:
            raise ModelError(
                f"{distributions.describe(distribution)} has values from {lowest} up, but a wait is one "
                "number that is not negative. Check its parameters, or truncate it at 0."
            )
        super().__init__(float(distribution.mean()), mean, memory)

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
        super().__init__(mean=float(self.gaps.mean()), memory=memory)
        self._used = 0

    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        self._used += size
        return self.gaps[np.arange(self._used - size, self._used) % len(self.gaps)]

    def __repr__(self) -> str:
        memory = "" if self.memory == "resume" else f", memory={self.memory!r}"
        return f"Replay({np.array2string(self.gaps, separator=', ', threshold=8)}{memory})"


def _special() -> Any:
    from scipy import special  # It is slow to import, and sampling does without it.

    return special
