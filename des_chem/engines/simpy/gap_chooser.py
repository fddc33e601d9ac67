"""The gaps of a clock that overrides `next_gap`."""

import copy
from typing import Any

from des_chem.clocks.streams import BadSample, checked_waits, generator, working_copy
from des_chem.engines.state import State, View
from des_chem.network.network import Channel

_MOST_ATTEMPTS = 100_000


class GapChooser:
    def __init__(self, state: State, channel: Channel) -> None:
        clock = state.start.bound(channel.gaps).clock
        assert clock is not None
        self._state, self._channel = state, channel
        self._clock, self._rng = (working_copy(clock), generator(channel.gaps, state.key, state.run))
        self._history: list[float] = []
        self._chosen_in = state.counts, state.values  # The state in which it chose last.
        firing = channel.name, channel.transition.kind
        state.observers.append(
            lambda event: self._history.append(event.time) if event[1:] == firing else None
        )

    def __call__(self) -> float:
        self._state.draws += 1
        self._chosen_in = self._state.counts.copy(), self._state.values.copy()
        return self._ask(self._clock, self._state)

    def at_least(self, elapsed: float) -> float:
        """The gap under way, chosen again given that it has lasted for `elapsed`."""
        then = copy.copy(self._state)
        then.counts, then.values = self._chosen_in
        then.now = then.values[-1]
        for _ in range(_MOST_ATTEMPTS):
            if (gap := self._ask(copy.deepcopy(self._clock), then)) >= elapsed:
                return gap
        raise BadSample(
            self._channel.name, f"next to no gap from {self._clock!r} is as long as the {elapsed} under way."
        )

    def save(self) -> Any:
        return copy.deepcopy((self._state.key, self._clock, self._rng, self._history, self._chosen_in))

    def load(self, saved: Any) -> bool:
        """Says whether the run has a new seed, and so a new generator."""
        key, self._clock, rng, self._history, self._chosen_in = copy.deepcopy(saved)
        self._rng = rng if key == self._state.key else self._rng
        return bool(key != self._state.key)

    def _ask(self, clock: Any, state: State) -> float:
        name = self._channel.name
        gap = clock.next_gap(self._rng, View(state, self._channel.visible, name), state.now, self._history)
        return float(checked_waits(gap, (), clock, name))
