"""A new process, held to one core, that does calls under a time limit."""

import multiprocessing
import os
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any, Self

import psutil

_THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS")


class WorkerError(Exception):
    """A call raised an exception, or its process died."""


class Worker:
    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        self._scratch = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        self._pipe, far_end = context.Pipe()
        self._process = context.Process(target=_serve, args=(far_end, self._scratch.name), daemon=True)
        self._process.start()
        far_end.close()

    def call(self, function: Callable[..., Any], *arguments: Any, limit: float) -> Any:
        """`function(*arguments)` in the process. After `limit` seconds it is ended, with a TimeoutError."""
        try:
            self._pipe.send((function, arguments))
            reply = self._pipe.recv() if self._pipe.poll(limit) else None
        except (EOFError, OSError):
            raise WorkerError("its process died") from None
        if reply is None:
            self.close()
            raise TimeoutError(f"{function.__name__} took over {limit:g} s")
        value, error = reply
        if error:
            raise WorkerError(error)
        return value

    def close(self) -> None:
        if self._process.is_alive():
            process = psutil.Process(self._process.pid)
            for each in (*process.children(recursive=True), process):  # Some peers start compilers.
                with suppress(psutil.NoSuchProcess):
                    each.kill()
        self._process.join()
        self._pipe.close()
        self._scratch.cleanup()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    """Its seconds, and what it returns."""
    began = time.perf_counter()
    outcome = work()
    return time.perf_counter() - began, outcome


def _serve(pipe: Connection, scratch: str) -> None:
    os.environ.update(dict.fromkeys(_THREAD_SETTINGS, "1"), TMPDIR=scratch)
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    os.dup2(2, 1)  # The report has stdout to itself.
    with suppress(EOFError, KeyboardInterrupt):
        while True:
            function, arguments = pipe.recv()
            try:
                pipe.send((function(*arguments), None))
            except Exception as error:
                pipe.send((None, f"{type(error).__name__}: {error}"))
