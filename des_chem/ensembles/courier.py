"""Getting a plan to each worker of an executor once, though an executor cannot address its workers.

Tasks travel without the plan. A worker that lacks it returns them, and one of those goes out again with
the plan. The others wait until some task has finished, so that the worker does not return them again at
once. This serves alike for workers that start late or replace dead ones.

Dask moves data between tasks itself, so there the plan is the result of a task, which it can redo.
"""

import math
from collections import deque
from concurrent.futures import Future
from contextlib import suppress
from itertools import count
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

from des_chem.ensembles.plan import Plan
from des_chem.ensembles.shipping import Order, key_of, order_for, pack, perform_packed, unpack_piece
from des_chem.ensembles.tasks import Piece, Task
from des_chem.version import __version__

_FIRST = ""  # Stands for whichever worker gets the first task.


class _Trip(NamedTuple):
    order: Order
    promise: "Future[Piece]"
    sent_at: int
    plan_for: str | None  # The worker that the plan was sent for, if it was.


class Courier:
    """Its futures make progress only while `outcome` is waiting for one of them."""

    def __init__(self, plan: Plan, executor: Any) -> None:
        self._plan, self._executor = plan, executor
        self._packed = pack(plan)
        self._key = key_of(self._packed)
        self._shared = None
        if hasattr(executor, "get_executor"):
            self._shared = executor.submit(bytes, self._packed, pure=False)
            # A Dask client's own futures are not those of concurrent.futures.
            self._executor = executor.get_executor(pure=False)
        self._ticks = count()
        self._away: dict[Future[Any], _Trip] = {}
        self._back: SimpleQueue[Future[Any]] = SimpleQueue()
        self._returned: deque[_Trip] = deque()
        # When the plan that was last sent for each worker is known to have reached one.
        self._delivered_at: dict[str, float] = {}

    def submit(self, task: Task) -> "Future[Piece]":
        order = order_for(self._plan, self._key, task)
        promise: Future[Piece] = Future()
        self._send(order, promise, None if self._delivered_at else _FIRST)
        return promise

    def outcome(self, promise: "Future[Piece]") -> Piece:
        while not promise.done():
            with suppress(Empty):  # On Windows, an endless wait would not hear Ctrl-C.
                self._receive(self._back.get(timeout=0.1))
        return promise.result()

    def halt(self, promises: object) -> None:
        """Cancel what has not started, and keep what has finished."""
        for future, trip in reversed(self._away.items()):
            if not future.cancel() and future.done():
                self._settle(future, trip)

    def _send(self, order: Order, promise: "Future[Piece]", plan_for: str | None) -> None:
        packed = self._packed if plan_for is not None else None
        if plan_for is not None:
            self._delivered_at[plan_for] = math.inf
        future = self._executor.submit(
            perform_packed, __version__, packed if self._shared is None else self._shared, order
        )
        self._away[future] = _Trip(order, promise, next(self._ticks), plan_for)
        future.add_done_callback(self._back.put)

    def _receive(self, future: "Future[Any]") -> None:
        trip = self._away.pop(future)
        if trip.plan_for is not None:
            self._delivered_at[trip.plan_for] = next(self._ticks)
        worker = self._settle(future, trip)
        if worker is not None and trip.sent_at > self._delivered_at.get(worker, -1):
            return self._send(trip.order, trip.promise, worker)
        if worker is not None:
            self._returned.append(trip)
        if worker is None or not self._away:
            while self._returned:
                self._send(*self._returned.popleft()[:2], None)

    def _settle(self, future: "Future[Any]", trip: _Trip) -> str | None:
        """Keep the promise, unless the order was returned: then give the worker that did so."""
        try:
            answer = future.result()
            if isinstance(answer, str):
                return answer
            trip.promise.set_result(unpack_piece(answer))
        except Exception as error:
            trip.promise.set_exception(error)
        return None
