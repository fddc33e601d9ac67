"""How far a fit has come: a bar on a terminal or in a notebook, and a few plain lines in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_DELAY = 1.0  # Seconds.


@contextmanager
def stage(title: str, total: int | None, is_shown: bool) -> Iterator[Callable[[int], object]]:
    """Gives a function that hears of every so many likelihoods. A log gets at most four lines."""
    if not is_shown or sys.stderr is None or total == 0:
        yield lambda count: None
    elif sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel"):
        from tqdm import tqdm

        layout = None if total else "{desc}: {n} tried [{elapsed}]"
        with tqdm(
            desc=title, total=total, unit=" steps", bar_format=layout, delay=_DELAY, leave=False
        ) as bar:
            yield bar.update
    else:
        yield _Log(title, total).tick


class _Log:
    def __init__(self, title: str, total: int | None) -> None:
        self._title, self._total, self._began = title, total, time.monotonic()
        self._done, self._quarter = 0, -1

    def tick(self, count: int) -> None:
        self._done += count
        quarter = min(4 * self._done // self._total, 3) if self._total else 0
        if quarter > self._quarter and (seconds := time.monotonic() - self._began) >= _DELAY:
            self._quarter = quarter
            done = f": {self._done:,} of {self._total:,} steps in {seconds:.0f} s" if self._total else ""
            print(self._title + done, file=sys.stderr, flush=True)
