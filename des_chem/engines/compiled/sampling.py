"""Feeding kernels with the blocks of clocks that sample in Python."""

import ctypes
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from des_chem.clocks.philox import COUNTERS_PER_BLOCK, GAPS_PER_BLOCK
from des_chem.clocks.streams import Source, sampled_blocks, seed_key
from des_chem.engines.compiled.layout import Stream
from des_chem.engines.job import Job
from des_chem.native.memory import Memory, address


def stream_table(sources: Sequence[Source]) -> np.ndarray:
    """The template of `Streams`."""
    positions, sampled = (
        [source.position for source in sources],
        [source.clock is not None for source in sources],
    )
    return Memory().new(Stream, len(sources), position=positions, sampled=sampled)


class Streams:
    """An array of Stream, with each source `copies` times in a row."""

    def __init__(
        self, memory: Memory, sources: Sequence[Source], table: np.ndarray, copies: int, job: Job
    ) -> None:
        self._sources, self._copies, self.key, self.start = sources, copies, seed_key(job.seed), job.start
        self._samplers: dict[int, Iterator[np.ndarray]] = {}
        self._blocks: dict[int, np.ndarray] = {}
        self._streams = streams = memory.new(Stream, len(table) * copies)
        streams[:] = table if copies == 1 else table.repeat(copies)
        streams["gaps"] = memory.struct(
            float, GAPS_PER_BLOCK * len(streams)
        ) + 8 * GAPS_PER_BLOCK * np.arange(len(streams))
        self.address = address(streams)

    def sample(self, index: int, run: int) -> None:
        """Give a stream its next block. A size of 0 marks the start of a run, which may have used some."""
        stream, source = self._streams[index], self._sources[index // self._copies]
        skipped = 0
        if stream["size"] == 0:
            self._samplers[index] = sampled_blocks(self.start.bound(source), self.key, run)
            skipped = stream["counter"] - source.first_counter
        while len(block := next(self._samplers[index])) <= skipped:
            skipped -= len(block)
        block = self._blocks[index] = block[skipped:]
        stream["gaps"], stream["cursor"], stream["size"] = address(block), 0, len(block)
        stream["counter"] += len(block)

    def used(self, first_counters: np.ndarray) -> dict[tuple[int, int], int]:
        """How many values each stream has given, as `Moment` has it."""
        streams = self._streams
        given = (streams["counter"] - first_counters) * np.where(streams["sampled"], 1, 2)
        given -= streams["size"] - streams["cursor"]
        return {self._sources[index][:2]: int(given[index]) for index in np.flatnonzero(given).tolist()}

    def skip(self, indices: list[int], used: list[int]) -> None:
        """Pass over values at the start of a run. For a part of a block, the kernel reads `cursor`."""
        counts, sampled = np.array(used, int), self._streams["sampled"][indices]
        self._streams["counter"][indices] += np.where(
            sampled, counts, counts // GAPS_PER_BLOCK * COUNTERS_PER_BLOCK
        )
        self._streams["cursor"][indices] = np.where(sampled, 0, counts % GAPS_PER_BLOCK)

    def last_samples(self) -> dict[int, float]:
        """The latest value of each stream that Python has filled in this run."""
        streams = self._streams
        return {
            index: block[streams["cursor"][index] - 1]
            for index, block in self._blocks.items()
            if streams["size"][index]
        }


_SERVICE = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int64, ctypes.c_int64)


class Service:
    """Lets a kernel call `function` with two integers. It gets 1 back, or 0 if that raised `error`."""

    def __init__(self, function: Callable[[int, int], None]) -> None:
        self._errors: list[BaseException] = []
        errors = self._errors

        def serve(first: int, second: int) -> float:
            try:
                function(first, second)
            except BaseException as error:  # Nothing may unwind through machine code.
                errors.append(error)
                return 0.0
            return 1.0

        self._pointer = _SERVICE(serve)
        self.address = ctypes.c_void_p.from_buffer(self._pointer).value

    @property
    def error(self) -> BaseException | None:
        return self._errors[0] if self._errors else None
