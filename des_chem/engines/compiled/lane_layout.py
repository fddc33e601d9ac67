"""The structs of the vector kernel. `lane_tables.py` and `simd_setup.py` fill them in.

Arrays with a row for each register, channel or queue hold row r of lane n at r · LANES + n. Fields that
name such a row are already multiplied by LANES.
"""

from des_chem.engines.compiled.layout import Output, Run, Stream, Supply
from des_chem.native.bytecode import Program
from des_chem.native.interpreter import Memo
from des_chem.native.structs import Array, Int32, Struct

# Counts are floats here. Below this they stay exact until the next check, whatever the changes.
LARGEST_COUNT = 2.0**52
# The slots: this one for all triggers, then the end of each curve's panel, each queue and each channel.
# A channel here is one with a clock: the end of a lifetime has the slot of its queue.
TRIGGERS = 0


class Law(Struct):
    """coefficient · first · (second − offset). That of an expression has its value as the coefficient."""

    offset: float
    coefficient: Int32
    first: Int32
    second: Int32
    clock: Int32  # Its row in `factors`, `remainders` and `since`.
    slot: int


class LawProgram(Struct):
    """A law that is an expression."""

    program: Program  # That computes it alone.
    coefficient: Int32  # Where the joint program leaves it.
    channel: Int32


class Watch(Struct):
    """A trigger's condition that reactions can change."""

    trigger: int
    result: Int32  # Of the joint program.
    holds: Int32


class LaneChange(Struct):
    delta: float
    row: int


class LaneWait(Struct):
    stream: Int32  # Or NONE, if it has a fixed length.
    length: Int32
    species: int  # Whose lifetime it is, or NONE.


class LaneCurve(Struct):
    """A group whose speed is a function of time. See `lane_curves.py`."""

    laws: Array[Law]
    law_count: int
    rows: Array[float]
    leaders: Array[int]
    tolerance: float


class Lane(Struct):
    row: int  # Of the output, or NONE when the lane is idle.
    point: int
    first_step: int  # As if each step had been an event.
    more_draws: int  # Than events.
    checked_time: float
    number: int  # Of the run whose streams it draws on.
    key: int
    values: Array[float]  # Lanes.values, from this lane on.
    run: Run  # For its triggers and the panels of its curves, if there are any.


class Lanes(Struct):
    output: Output
    lanes: Array[Lane]
    lane_count: int  # LANES, or 1.
    next_row: int
    busy: int  # A bit for each lane that has a run,
    faulty: int  # and for each whose run is to be dropped.
    step: int
    most_steps: int
    zero: float  # Against a constant 0, LLVM would take two instructions for a maximum.
    fast: float  # The least a_k · t from which a clock is fast.
    species_count: int
    value_count: int
    queue_count: int
    channel_count: int
    queues_slot: int
    channels_slot: int
    values: Array[float]  # The registers of `programs`; a run's values come first.
    laws: Array[Law]  # Those on no curve come first.
    plain_count: int
    constants: Array[Int32]  # The coefficients of mass action.
    constant_count: int
    # For each slot: its changes, padded to one length, and the waits that it begins.
    changes: Array[LaneChange]
    change_count: int
    begins: Array[Int32]  # Where in this array its queues stand: one for each wait.
    # The changes again, as a signed byte for each species that ever changes, eight to a word.
    codes: Array[int]
    first_coded: int  # The first channel's slot; or past the last, if some change needs more than a byte.
    coded_rows: Array[Int32]
    coded_count: int
    word_count: int
    words: Array[int]  # Those of each lane's event.
    fastest: Array[float]  # The largest factor of each lane.
    factors: Array[float]
    remainders: Array[float]
    since: Array[float]
    streams: Array[Stream]
    supply: Supply
    service: int
    stream_count: int
    first_counters: Array[int]
    # See `lane_queues.py`.
    waits: Array[LaneWait]
    rings: Array[float]
    ring_size: int
    ring_stride: int
    heads: Array[int]
    tails: Array[int]
    next_ends: Array[float]
    overflowed: int
    abandoned: int  # Python has failed, or may not be called.
    # The next output time of each lane, its next event, and its last.
    next_outputs: Array[float]  # nan when idle, so that no event comes before it.
    times: Array[float]
    slots: Array[int]
    last_times: Array[float]
    last_slots: Array[int]
    # See `lane_laws.py`.
    programs: Array[Program]  # The prelude and the joint program come first.
    law_programs: Array[LawProgram]
    law_program_count: int
    first_affected: Array[Int32]  # For each slot, and then the start: its copies in `law_programs`.
    operands: Array[float]
    memo: Array[Memo]
    # See `lane_triggers.py`.
    next_triggers: Array[float]
    watches: Array[Watch]
    watch_count: int
    set_off: Array[Int32]  # Like `begins`: the triggers that read what each trigger assigns.
    curves: Array[LaneCurve]
    curve_count: int
    # Used with one lane only: a column for each channel, padded to whole packs.
    columns: int
    column_numbers: Array[int]
    coefficients: Array[float]
    firsts: Array[float]
    seconds: Array[float]
    first_steps: Array[float]  # A row for each slot: what its event adds to `firsts`.
    second_steps: Array[float]
    column_factors: Array[float]
    column_remainders: Array[float]
    column_since: Array[float]
    column_due: Array[float]
    column_gaps: Array[float]  # The next gap, drawn one firing ahead so that no step waits for it.
    # Addresses of Routines, or 0 for those that the network does not need.
    next_run: int
    refill_stream: int
    evaluate: int
    evaluate_laws: int
    watch_conditions: int
    begin_triggers: int
    attend_triggers: int
    add_to_heap: int
    take_from_heap: int
    begin_curves: int
    follow_curves: int
    restore_lane: int
    save_lane: int
