"""One way to use both kinds of scipy.stats distribution: the frozen ones, and those like `stats.Normal`."""

import copy
import copyreg
import sys
from collections.abc import Callable
from typing import Any

import numpy as np


def is_frozen(candidate: object) -> bool:
    return all(hasattr(candidate, attribute) for attribute in ("dist", "rvs", "support", "kwds"))


def is_distribution(candidate: object) -> bool:
    return is_frozen(candidate) or (is_from_scipy(candidate) and hasattr(type(candidate), "iccdf"))


def is_from_scipy(candidate: object) -> bool:
    """Whether it is a distribution, or a family of them that has not been given its parameters."""
    return hasattr(candidate, "rvs") or all(
        hasattr(candidate, name) for name in ("sample", "iccdf", "support")
    )


def is_continuous(distribution: Any) -> bool:
    if is_frozen(distribution):
        return hasattr(distribution.dist, "pdf")
    return all(kind.__name__ != "DiscreteDistribution" for kind in type(distribution).__mro__)


def arguments(distribution: Any) -> tuple[Any, ...]:
    return (*distribution.args, *distribution.kwds.values()) if is_frozen(distribution) else ()


def refrozen(frozen: Any, change: Callable[[Any], Any]) -> Any:
    """A copy with `change` applied to each argument, which scipy is not asked to check."""
    changed = copy.copy(frozen)
    changed.args, changed.kwds = (
        tuple(map(change, frozen.args)),
        {k: change(v) for k, v in frozen.kwds.items()},
    )
    return changed


def describe(distribution: Any) -> str:
    if not is_frozen(distribution):
        return (
            " ".join(str(distribution).split()).replace("( [ ", "([").replace(", ]", "]").replace(", )", ")")
        )
    keywords = [f"{key}={value}" for key, value in distribution.kwds.items()]
    return f"{distribution.dist.name}({', '.join([*map(format, distribution.args), *keywords])})"


def draw(distribution: Any, rng: np.random.Generator, size: int) -> np.ndarray:
    if is_frozen(distribution):
        return distribution.rvs(size=size, random_state=rng)
    return distribution.sample(size, rng=rng)


def survival(distribution: Any, x: np.ndarray) -> np.ndarray:
    """P(sample > x)."""
    if is_frozen(distribution):
        return distribution.sf(x)
    # It would interpolate between whole numbers, and may take an integral for each point.
    points, places = np.unique(x if is_continuous(distribution) else np.floor(x), return_inverse=True)
    return distribution.ccdf(points)[places].reshape(np.shape(x))


def inverse_survival(distribution: Any, chance: np.ndarray) -> np.ndarray:
    return distribution.isf(chance) if is_frozen(distribution) else distribution.iccdf(chance)


def share_beyond(samples: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """The survival function of a choice among `samples`."""
    ordered = np.sort(samples)
    return lambda x: 1 - np.searchsorted(ordered, x, side="right") / len(ordered)


def keep_normals_whole() -> None:
    """Call this before copying or pickling what may hold a distribution.

    Both call `Normal.__new__` without arguments, so scipy turns any Normal into the standard one.
    """
    if (normal := getattr(sys.modules.get("scipy.stats"), "Normal", None)) is not None:
        copyreg.dispatch_table.setdefault(normal, _reduce_normal)


def _reduce_normal(normal: Any) -> Any:
    return object.__new__, (type(normal),), vars(normal)
