"""The random streams of a run. Each depends on the seed, the run and its own identity alone."""

import copy
import hashlib
from collections.abc import Iterator, Sequence
from enum import IntEnum
from itertools import chain, count
from typing import Any, NamedTuple

import numpy as np
from numpy.random.bit_generator import ISeedSequence

from des_chem.clocks.base import Clock, is_inverted, is_stateless, law_of, stated, table_of
from des_chem.clocks.distributions import keep_normals_whole
from des_chem.clocks.identity import contents
from des_chem.clocks.independence import is_independent
from des_chem.clocks.philox import COUNTERS_PER_BLOCK, gap_pairs
from des_chem.errors import DesChemError

MAX_RUNS = 2**32
PURPOSE_SHIFT = 44

# Blocks grow, so that short runs draw little and long runs seldom call Python. A user's `sample`
# may depend on the size asked for, so these sizes are part of the seed contract.
_FIRST_BLOCK = 64
_LARGEST_BLOCK = 4096
# The streams of a chunk take their values 0 to 2 from one sheet, 2 to 8 from the next, and so on. After the
# last, each goes on with blocks of its own. These numbers are part of the seed contract too.
LAYERS = (0, 2, 8, 32)
CHUNK_SIZE, FEWEST_TO_SHARE = 2048, 16


class Purpose(IntEnum):
    GAPS = 0
    LIFETIMES = 1
    AGED_LIFETIMES = 2
    REMOVALS = 3
    TRIGGER_DELAYS = 4
    TIES = 5
    WHEN = 6  # The two streams of the direct methods.
    WHICH = 7
    DELAYS = 8  # Plus the number of the stage.
    LEAPS = (1 << 18) - 1
    OUTCOMES = 1 << 18
    DRAWS = OUTCOMES + 1
    TRIGGER_DRAWS = OUTCOMES + 2
    IMMEDIATES = OUTCOMES + 3
    PER_RUN = OUTCOMES + 4
    REDRAWN = OUTCOMES + 5  # Plus the purpose of a stream whose waits under way are drawn anew.


class Chunk(NamedTuple):
    """Streams of a graph's copies that have one clock. If it `is_independent`, they are drawn together."""

    purpose: int  # These two are those of the first stream.
    position: int
    size: int


class Source(NamedTuple):
    """One stream of a model: unit exponentials, or the samples of `clock`."""

    purpose: int
    position: int  # Of its reaction, species or trigger.
    clock: Clock | None
    owner: str
    binding: int | None = None  # Its place in `Start.clocks`, if a start has to fill it in.
    chunk: Chunk | None = None
    row: int = 0  # Its place in the chunk.

    @property
    def first_counter(self) -> int:
        return self.purpose << PURPOSE_SHIFT


class BadSample(DesChemError):
    """A clock returned something that is not a wait. Engines add the time and raise a SimulationError."""

    def __init__(self, owner: str, problem: str) -> None:
        super().__init__(owner, problem)
        self.owner, self.problem = owner, problem


def seed_key(seed: int) -> int:
    """The 63-bit key of a seed of any size."""
    return int.from_bytes(hashlib.blake2b(hex(seed).encode(), digest_size=8).digest(), "little") >> 1


class _HashedSeed(ISeedSequence):
    """Seeds a generator from a hash, several times faster than numpy's SeedSequence."""

    def __init__(self, *identity: int) -> None:
        self.identity = " ".join(map(hex, identity)).encode()

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> np.ndarray:
        kind = np.dtype(dtype)
        digest = hashlib.shake_128(self.identity).digest(n_words * kind.itemsize)
        return np.frombuffer(digest, kind.newbyteorder("<")).astype(kind)


def generator(source: Source, key: int, run: int) -> np.random.Generator:
    return _generator(key, run, source.purpose, source.position)


def _generator(*identity: int) -> np.random.Generator:
    seed: Any = _HashedSeed(*identity)
    return np.random.Generator(np.random.SFC64(seed))


def working_copy(clock: Clock) -> Clock:
    if is_stateless(clock):
        return clock
    keep_normals_whole()
    return copy.deepcopy(clock)


def checked_waits(values: Any, shape: tuple[int, ...], clock: Clock, owner: str) -> np.ndarray:
    """What `clock` returned, as an array of its own."""
    try:
        waits = np.asarray(values).astype(float, casting="same_kind", order="C")
    except (TypeError, ValueError):
        raise BadSample(owner, f"{clock!r} returned {values!r:.60}. Return real numbers.") from None
    if waits.shape != shape:
        wanted = f"an array of `size` = {shape[0]} values" if shape else "one number"
        raise BadSample(owner, f"{clock!r} returned shape {waits.shape}. Return {wanted}.")
    # Only a clock that states its hazard or survival may give a wait that never ends.
    if not (waits.min() >= 0 and (waits.max() < np.inf or (shape and law_of(clock)))):
        bad = waits[~(waits >= 0)].flat[0] if not waits.min() >= 0 else np.inf
        raise BadSample(owner, f"{clock!r} returned {bad}. Each value must be finite and not negative.")
    return waits


def _block_sizes() -> Iterator[int]:
    size = _FIRST_BLOCK
    while True:
        yield size
        size = min(4 * size, _LARGEST_BLOCK)


def sampled_blocks(source: Source, key: int, run: int) -> Iterator[np.ndarray]:
    assert source.clock is not None
    clock, rng = working_copy(source.clock), generator(source, key, run)
    for size in _block_sizes():
        yield _block(clock, rng, size, source.owner)


def _block(clock: Clock, rng: np.random.Generator, size: int, owner: str) -> np.ndarray:
    if is_inverted(clock):
        return table_of(clock).ages_at(rng.standard_exponential(size))
    return checked_waits(clock.sample(rng, size), (size,), clock, owner)


def sheet(source: Source, key: int, run: int, layer: int) -> np.ndarray:
    """One layer of values, with a row for each stream in the chunk of `source`."""
    assert source.clock is not None and source.chunk is not None
    (purpose, position, rows), width = source.chunk, LAYERS[layer + 1] - LAYERS[layer]
    clock = working_copy(source.clock)
    before = None if clock is source.clock or stated(clock, "independent") else contents(clock)
    values = _block(clock, _generator(key, run, purpose, position, layer), rows * width, source.owner)
    if before and contents(clock) != before:
        raise BadSample(
            source.owner,
            f"{clock!r} changes its state too seldom for a trial to see it, so the copies on a graph were "
            "drawn together. Give its class `independent = False`.",
        )
    return values.reshape(rows, width)


class Sheets:
    """Those of one run, each drawn when it is first needed."""

    def __init__(self, key: int, run: int) -> None:
        self._key, self._run = key, run
        self._layers: dict[Chunk, list[np.ndarray] | None] = {}

    def blocks_of(self, source: Source) -> Iterator[np.ndarray]:
        """All the values of a stream that has a clock."""
        assert source.clock is not None
        if source.chunk and source.chunk not in self._layers:
            self._layers[source.chunk] = [] if is_independent(source.clock) else None
        if source.chunk and (layers := self._layers[source.chunk]) is not None:
            for layer in range(len(LAYERS) - 1):
                if layer == len(layers):
                    layers.append(sheet(source, self._key, self._run, layer))
                yield layers[layer][source.row]
        yield from sampled_blocks(source, self._key, self._run)


def unit_gaps(sources: Sequence[Source], key: int, run: int, start: int, size: int) -> np.ndarray:
    """Gaps `start` to `start + size` of each stream, one to a row. Both numbers count whole blocks."""
    offsets = np.arange(start // 2, (start + size) // 2, dtype=np.uint64).reshape(-1, COUNTERS_PER_BLOCK)
    identities = np.array([(s.first_counter, s.position, run) for s in sources], np.uint64).reshape(
        -1, 3, 1, 1
    )
    counters, streams, runs = np.broadcast_arrays(
        identities[:, 0] + offsets, identities[:, 1], identities[:, 2]
    )
    return np.stack(gap_pairs(counters, streams, runs, key), axis=2).reshape(len(sources), size)


def open_streams(
    sources: Sequence[Source], key: int, run: int, sheets: Sheets | None = None
) -> list[Iterator[float]]:
    """The values of each stream, one at a time. Several calls for one run can share their `sheets`."""
    sheets = sheets or Sheets(key, run)
    unit = [source for source in sources if source.clock is None]
    ready: dict[tuple[int, int], np.ndarray] = {}  # Blocks, by their stream's place and their start.

    def unit_blocks(place: int) -> Iterator[np.ndarray]:
        """A small block costs numpy nearly as much as a large one, so neighbours get theirs together."""
        start = 0
        for size in _block_sizes():
            if (place, start) not in ready:
                first = place - place % (together := _LARGEST_BLOCK // size)
                blocks = unit_gaps(unit[first : first + together], key, run, start, size)
                ready.update({(each, start): block for each, block in enumerate(blocks, first)})
            yield ready.pop((place, start))
            start += size

    places = count()
    streams: list[Iterator[Any]] = [
        unit_blocks(next(places)) if source.clock is None else sheets.blocks_of(source) for source in sources
    ]
    return [chain.from_iterable(map(memoryview, blocks)) for blocks in streams]
