"""The streams of a workspace, and what Python draws for them.

The whole state of a stream is how many values it has given. `refill`, in `basics.py`, gives it more: unit
exponentials itself, a clock's samples by `sample_natively` if that can, and the rest by `Streams.sample`.
"""

import ctypes
from array import array
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from des_chem.clocks import builtin
from des_chem.clocks.base import Clock, stated
from des_chem.clocks.independence import is_independent
from des_chem.clocks.philox import GAPS_PER_BLOCK
from des_chem.clocks.streams import LAYERS, Chunk, Source, sampled_blocks, sheet
from des_chem.engines.compiled import layout
from des_chem.engines.compiled.layout import NONE
from des_chem.engines.compiled.native_sampling import sample_natively
from des_chem.engines.compiled.recipes import call_for, new_supply
from des_chem.native import structs
from des_chem.native.jit import Routine
from des_chem.native.memory import Memory, address, aligned
from des_chem.network.start import Start


class StreamTable:
    """The template of `Streams`.

    Attributes:
        clocks: For each recipe, a source that has its clock; one in a chunk, if any is.
        is_native: Whether any stream needs `sample_natively`.
        unbound: The recipes that each call must look at anew.
    """

    def __init__(self, sources: Sequence[Source]) -> None:
        self.sources, self.row_count = sources, 0
        self.clocks: list[Source] = []
        recipes: dict[int, int] = {}
        chunks: dict[Chunk | None, tuple[int, int]] = {None: (NONE, 0)}  # Its number, and its first row.
        feeds = array("i")
        for source in sources:
            if source.clock is None:
                feeds.extend((NONE, NONE, 0))
                continue
            if (recipe := recipes.setdefault(id(source.clock), len(recipes))) == len(self.clocks):
                self.clocks.append(source)
            if source.chunk and source.chunk not in chunks:
                chunks[source.chunk], self.clocks[recipe] = (len(chunks) - 1, self.row_count), source
                self.row_count += source.chunk.size
            chunk, first_row = chunks[source.chunk]
            feeds.extend((recipe, chunk, first_row + source.row))
        self.feeds = aligned(layout.Feed, len(sources))
        self.feeds.view(np.int32)[:] = feeds
        self.positions = np.array([source.position for source in sources], np.int32)
        self.chunks = aligned(layout.ChunkRecord, len(chunks) - 1)
        self.chunks[:] = [(*chunk, row, 0, 0, 0) for chunk, (_, row) in chunks.items() if chunk]
        self.is_native = any(
            s.chunk or (s.clock is not None and stated(s.clock, "recipe")) for s in self.clocks
        )
        if self.is_native:
            sample_natively.load()
        self.unbound = [number for number, source in enumerate(self.clocks) if not _is_constant(source)]
        self.recipes = aligned(layout.RecipeRecord, len(self.clocks))
        for number, source in enumerate(self.clocks):
            if _is_constant(source):
                self.recipes[number] = _recipe(source)


def _is_constant(source: Source) -> bool:
    """A user's code may read more than its clock holds, and that may change between calls."""
    clock = source.clock
    is_built_in = clock is not None and type(clock).__module__ == builtin.__name__ and stated(clock, "recipe")
    return bool(is_built_in) and source.binding is None


def _recipe(source: Source) -> tuple[float, ...]:
    assert source.clock is not None
    return *call_for(source.clock), bool(source.chunk) and is_independent(source.clock)


class Streams:
    """An array of Stream with each source once for each of `lanes`, in a row; and their Supply."""

    def __init__(self, memory: Memory, table: StreamTable, lanes: int) -> None:
        self._table, self._lanes = table, lanes
        self._samplers: dict[int, Iterator[np.ndarray]] = {}
        self._blocks: dict[int, np.ndarray] = {}

        def in_lanes(struct: type, template: np.ndarray) -> np.ndarray:
            records = memory.new(struct, len(template) * lanes)
            records.view(np.uint8)[:] = template.view(f"V{template.itemsize}").repeat(lanes).view(np.uint8)
            return records

        self._streams = streams = memory.new(layout.Stream, len(table.positions) * lanes)
        streams["position"] = table.positions.repeat(lanes)
        streams["sampled"] = (table.feeds["recipe"] != NONE).repeat(lanes)
        self._recipes = in_lanes(layout.RecipeRecord, table.recipes)
        # Most of these are never written to in a large network, and so take no memory.
        self._buffers = np.empty((len(streams) + 1) * GAPS_PER_BLOCK)
        buffers = address(self._buffers) + -address(self._buffers) % (8 * GAPS_PER_BLOCK)
        streams["gaps"] = np.arange(buffers, buffers + 8 * GAPS_PER_BLOCK * len(streams), 8 * GAPS_PER_BLOCK)
        self.address, self._feeds, self._chunks = address(streams), table.feeds, table.chunks
        if table.is_native:
            self._chunks = in_lanes(layout.ChunkRecord, table.chunks)
            if lanes > 1:
                self._feeds = in_lanes(layout.Feed, table.feeds)
                self._part_lanes()
            self._sheets = np.empty(LAYERS[-1] * lanes * table.row_count)
            self._generators = np.zeros(len(streams), structs.layout(layout.Sfc64))
            self._supply = new_supply(
                memory,
                streams=self.address,
                feeds=address(self._feeds),
                generators=address(self._generators),
                buffers=buffers,
                recipes=address(self._recipes),
                chunks=address(self._chunks),
                sheets=address(self._sheets),
                row_count=lanes * table.row_count,
            )
        else:
            self._supply = memory.new(layout.Supply, streams=self.address)
        self.supply = address(self._supply)
        self._bound: dict[int, Clock | None] = {}  # By recipe.

    def _part_lanes(self) -> None:
        """Give each lane its own recipes, chunks and rows."""
        lanes, feeds, rows = self._lanes, self._feeds.reshape(-1, self._lanes), self._table.row_count
        lane = np.arange(lanes)
        for field in ("recipe", "chunk"):
            feeds[field] = np.where(feeds[field] == NONE, NONE, feeds[field] * lanes + lane)
        feeds["row"] += lane * rows
        self._chunks.reshape(-1, lanes)["first_row"] += lane * rows

    def bind(self, start: Start, is_new_call: bool) -> None:
        """Take the clocks of `start` for the next runs, and drop the sheets that earlier ones gave."""
        for number in self._table.unbound:
            source = start.bound(self._table.clocks[number])
            if is_new_call or self._bound[number] is not source.clock:
                self._bound[number] = source.clock
                self._recipes[number * self._lanes : (number + 1) * self._lanes] = _recipe(source)
        if len(self._chunks):
            self._chunks["drawn"] = 0

    def sample(self, index: int) -> None:
        """Give a stream its next block, or draw the sheet that holds its next values."""
        (number, lane), stream = divmod(index, self._lanes), self._streams[index]
        source, recipe = self._table.sources[number], self._table.feeds.item(number)[0]
        if source.binding is not None:
            source = source._replace(clock=self._bound[recipe], binding=None)
        key, run = self._supply.item()[1:3]
        given = int(stream["counter"]) - source.first_counter
        if source.chunk and self._recipes["is_independent"][recipe * self._lanes + lane]:
            if given < LAYERS[-1]:
                return self._draw_sheet(index, source, key, run, bisect_right(LAYERS, given) - 1)
            given -= LAYERS[-1]
        if stream["size"] and index in self._blocks and stream["gaps"] == address(self._blocks[index]):
            given = 0  # It goes on from its last block.
        else:
            self._samplers[index] = sampled_blocks(source, key, run)
        while len(block := next(self._samplers[index])) <= given:
            given -= len(block)
        block = self._blocks[index] = block[given:]
        stream["gaps"], stream["cursor"], stream["size"] = address(block), 0, len(block)
        stream["counter"] += len(block)

    def _draw_sheet(self, index: int, source: Source, key: int, run: int, layer: int) -> None:
        chunk, values = self._chunks[self._feeds["chunk"][index]], sheet(source, key, run, layer)
        first = LAYERS[layer] * self._lanes * self._table.row_count + chunk["first_row"] * values.shape[1]
        self._sheets[first : first + values.size] = values.ravel()
        chunk["drawn"] |= 1 << layer


@Routine
def refuse(request: int, index: int) -> float:
    """The service of a kernel on the main thread, where a call into Python could swallow Ctrl-C."""
    return 0.0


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
