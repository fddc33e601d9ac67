"""Where the work of a fit runs: here, in other processes once they pay, or on an executor."""

import multiprocessing
import signal
import time
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import lru_cache
from typing import Any

import cloudpickle

from des_chem.analysis.chains import Target
from des_chem.analysis.questions import as_whole
from des_chem.ensembles.dispatch import usable_cores
from des_chem.ensembles.shipping import packed_whole
from des_chem.errors import ModelError, SimulationError
from des_chem.version import __version__

_SECONDS_WORTH_PROCESSES = 10.0


class Crew:
    """`size` is how many calls can run at once. `pace` is the seconds that a likelihood has lately taken."""

    def __init__(self, target: Target, workers: int | None, executor: Any) -> None:
        if executor is not None and workers is not None:
            raise ValueError(
                f"workers={workers} and executor= are both given. The executor has its own workers."
            )
        if executor is not None and not hasattr(executor, "submit"):
            raise ValueError(
                f"executor is {executor!r}. Give a concurrent.futures executor or a Dask client."
            )
        self._target, self._is_automatic, self._own = target, workers is None, None
        self._cores = usable_cores() if workers is None else as_whole(workers, "workers", 1)
        # A Dask client's own futures are not those of concurrent.futures.
        self._executor = executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor
        is_here = executor is None or isinstance(executor, ThreadPoolExecutor)
        self._packed = b"" if is_here else packed_whole(target)
        self.size, self.pace = 1 if executor is None else 32, 0.0

    def expect(self, likelihoods: int) -> None:
        """Start processes, if so many are worth it. Most of a likelihood's time may be spent in Python."""
        if self._executor is not None or self._cores == 1 or multiprocessing.current_process().daemon:
            return
        if self._is_automatic and self.pace * likelihoods < _SECONDS_WORTH_PROCESSES:
            return
        try:
            self._packed = packed_whole(self._target)
        except ModelError:
            if not self._is_automatic:
                raise
            self._cores = 1
            return
        from loky import ProcessPoolExecutor

        self._own = ProcessPoolExecutor(self._cores, initializer=_ignore_interrupts)
        self._executor, self.size = self._own, self._cores

    def map(self, method: str, calls: Sequence[tuple[Any, ...]]) -> Iterator[list[Any]]:
        """What this method of the target returns for each, in order: one entry for each likelihood."""
        futures: list[Future[Any]] = []
        try:
            for arguments in calls if self._executor is not None else ():
                task = (_unpacked_call, __version__, self._packed) if self._packed else (_call, self._target)
                futures.append(self._executor.submit(*task, method, arguments))
            for place, arguments in enumerate(calls):
                while futures and not wait([futures[place]], timeout=0.1).done:  # So as to hear Ctrl-C.
                    pass
                entries, seconds = (
                    futures[place].result() if futures else _call(self._target, method, arguments)
                )
                self.pace = seconds / len(entries)
                yield entries
        finally:
            for future in futures if self._own is None else ():
                future.cancel()

    def close(self) -> None:
        if self._own is not None:
            self._own.shutdown(kill_workers=True)


def _call(target: Target, method: str, arguments: tuple[Any, ...]) -> tuple[list[Any], float]:
    began = time.perf_counter()
    return getattr(target, method)(*arguments), time.perf_counter() - began


def _unpacked_call(version: str, packed: bytes, method: str, arguments: tuple[Any, ...]) -> Any:
    if version != __version__:
        raise SimulationError(f"a worker has des_chem {__version__}, not {version}. Install the same on all.")
    return _call(_unpacked(packed), method, arguments)


_unpacked = lru_cache(maxsize=2)(cloudpickle.loads)


def _ignore_interrupts() -> None:
    """The main process hears Ctrl-C, and has given any warning about the model already."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    warnings.simplefilter("ignore")
