"""Whether the values that a clock samples are independent, so that one block can serve many streams."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from des_chem.clocks.base import Clock, is_inverted, stated
from des_chem.clocks.distributions import keep_normals_whole
from des_chem.clocks.identity import contents

_TRIAL_SIZE = 1024
_MOST_VERDICTS = 64
_verdicts: dict[tuple[Any, ...], bool] = {}


def is_independent(clock: Clock) -> bool:
    """What the class states, or else what a trial shows. The clock must have its parameters bound."""
    if (said := stated(clock, "independent")) is not None or is_inverted(clock):
        return said is None or bool(said)
    keep_normals_whole()
    if (verdict := _verdicts.get(key := contents(clock))) is None:
        verdict = any(_passes(clock, way) for way in (_one_generator, _Calls, _TransposedCalls))
        if len(_verdicts) >= _MOST_VERDICTS:
            _verdicts.clear()
        _verdicts[key] = verdict
    return verdict


def _passes(clock: Clock, way: Callable[[list[np.random.Generator]], np.random.Generator]) -> bool:
    """Whether a block is just what as many calls for one value give, and no call changes the clock.

    Each of those calls does the same with fresh random numbers, so their values are independent.
    """
    generators: list[np.random.Generator] = []
    try:
        trial = copy.deepcopy(clock)
        before = contents(trial)
        with np.errstate(all="ignore"):
            block = np.array(trial.sample(way([]), _TRIAL_SIZE), float)
            if block.shape != (_TRIAL_SIZE,) or contents(trial) != before:
                return False
            for value in block.tolist():
                (single,) = np.asarray(trial.sample(way(generators), 1), float).tolist()
                if not (single == value or abs(single - value) <= 1e-12 * min(single, value)):
                    return False
        return contents(trial) == before
    except Exception:  # If the fault is the clock's, a run will report it.
        return False


def _numbered(generators: list[np.random.Generator], number: int) -> np.random.Generator:
    if number == len(generators):
        generators.append(np.random.Generator(np.random.SFC64(number)))
    return generators[number]


_one_generator = partial(_numbered, number=0)
_UNUSED = np.random.SFC64(0)


class _Calls(np.random.Generator):
    """Serves its n-th call from the n-th of `generators`, as a mixture or a sum needs to pass the trial."""

    def __init__(self, generators: list[np.random.Generator]) -> None:
        super().__init__(_UNUSED)
        self._generators, self._calls = generators, 0

    def __getattribute__(self, name: str) -> Any:
        return super().__getattribute__(name) if name.startswith("_") else partial(self._serve, name)

    def _serve(self, name: str, /, *args: Any, **kwargs: Any) -> Any:
        self._calls += 1
        return getattr(_numbered(self._generators, self._calls - 1), name)(*args, **kwargs)


class _TransposedCalls(_Calls):
    """Fills an array of shape (terms, size) by columns."""

    def _serve(self, name: str, /, *args: Any, **kwargs: Any) -> Any:
        if "size" not in kwargs and args and isinstance(args[-1], tuple):
            args, kwargs = args[:-1], kwargs | {"size": args[-1]}
        if not (isinstance(kwargs.get("size"), tuple) and all(map(np.isscalar, args))):
            return super()._serve(name, *args, **kwargs)
        return super()._serve(name, *args, **kwargs | {"size": kwargs["size"][::-1]}).T
