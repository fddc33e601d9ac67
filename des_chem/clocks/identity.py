"""Telling whether two clocks, or one clock at two times, hold the same."""

import io
import pickle
from types import FunctionType, ModuleType
from typing import Any


class _Recorder(pickle.Pickler):
    """Code counts by its identity, so that lambdas and local classes will do."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.code: list[Any] = []

    def persistent_id(self, part: Any) -> int | None:
        if not isinstance(part, type | FunctionType | ModuleType):
            return None
        self.code.append(part)
        return len(self.code)


def contents(clock: object) -> tuple[Any, ...]:
    """A key that differs if anything in `clock` does. One that cannot be read equals no other."""
    recorder = _Recorder(file := io.BytesIO())
    try:
        recorder.dump(clock)
    except (pickle.PicklingError, TypeError, AttributeError):
        return (object(),)
    return (file.getvalue(), *recorder.code)
