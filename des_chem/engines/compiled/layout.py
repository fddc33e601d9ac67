"""The structs that the kernels work on. `network_tables.py` and `workspace.py` fill them in."""

from des_chem.native.accumulators import Accumulator
from des_chem.native.bytecode import Program
from des_chem.native.flow_steps import Integrator
from des_chem.native.formula import Formula
from des_chem.native.interpreter import Memo
from des_chem.native.panels import Panel
from des_chem.native.structs import Array, Int32, Struct
from des_chem.native.thinning import Thinning

NONE = -1  # For an index.
# Run.status; a positive one is a Fault.
RUNNING, FINISHED, ABANDONED = 0, -1, -2
# What a kernel can ask of Python.
SAMPLE, GROW_QUEUE, GROW_ACTIONS, GROW_WAITS, SET_AGES, FLUSH_LOG, LOAD_RACE, BIND = range(8)
# Dependent.kind
VALUE, POPULATION, TRIGGER, GROUP, IMMEDIATE, INTEGRAL, FLOW = range(7)


class Queue(Struct):
    """See `queue.py`."""

    times: Array[float]
    leaves: int  # Where the slots start in `times`.


class Stream(Struct):
    """Its next values are `gaps` from `cursor` up to `size`, which is 0 at the start of a run."""

    gaps: Array[float]
    cursor: Int32
    size: Int32
    counter: int  # From `Source.first_counter`: Philox's; or, if sampled, how many values it has been given.
    position: Int32
    sampled: Int32  # Whether its values come from a clock.


class Feed(Struct):
    """Where a sampled stream gets its values."""

    recipe: Int32
    chunk: Int32  # Or NONE.
    row: Int32  # Of the sheets.


class RecipeRecord(Struct):
    """A clock, whose values are function(bit_generator, first, second) · scale."""

    function: int  # Or 0, if Python draws them.
    first: float
    second: float
    scale: float
    is_independent: int


class ChunkRecord(Struct):
    """See `Chunk`."""

    purpose: int
    position: int
    size: int
    first_row: int
    key: int
    run: int
    drawn: int  # A bit for each layer that the sheets hold for this key and run.


class Sfc64(Struct):
    """Numpy's state of this generator, and then how many values a stream has had from it."""

    a: int
    b: int
    c: int
    counter: int
    spare_bits: int
    given: int


class BitGenerator(Struct):
    """Numpy's bitgen_t."""

    state: Sfc64
    next_uint64: int
    next_uint32: int
    next_double: int
    next_raw: int


class Supply(Struct):
    """What refills streams. See `sampling.py`."""

    streams: Array[Stream]
    key: int  # These two are those of the latest refill.
    run: int
    routine: int  # `sample_natively`, or 0 if no stream needs it or the fields below.
    feeds: Array[Feed]
    generators: Array[Sfc64]
    buffers: Array[float]  # A block for each stream.
    recipes: Array[RecipeRecord]
    chunks: Array[ChunkRecord]
    sheets: Array[float]  # Layer after layer, each with a row for every stream that is in a chunk.
    row_count: int
    bit_generator: BitGenerator
    spare: Sfc64
    sponge: Array[int]


class ClockRecord(Struct):
    """What a rescaling touches, in one cache line. See `LiveClock`."""

    factor: float
    remainder: float
    since: float
    # The factor is values[coefficient] · values[first] · (values[second] − offset), or else a program.
    offset: float
    coefficient: Int32
    first: Int32
    second: Int32
    program: Int32
    group: Int32
    member: Int32  # Its slot in the group's queue.
    restarts: Int32
    armed: Int32


class CountChange(Struct):
    species: Int32
    delta: Int32


class TransitionRecord(Struct):
    """What an event does: ranges of Run.changes and Run.dependents, and the stage that it begins.

    There is one for each channel, then each stage, each trigger, the start of a run, each flow, each
    outcome, and each value with many dependents.
    """

    changes: Int32
    changes_end: Int32
    dependents: Int32
    plain_end: Int32  # Up to here they are mass-action clocks in absolute time that do not restart.
    dependents_end: Int32
    stage: Int32
    owner: Int32
    special: Int32  # Into Run.specials, or NONE.


class Dependent(Struct):
    """An entry of Run.dependents is a channel, or the number of channels plus an index into Run.others."""

    kind: Int32
    index: Int32


class WaitRecord(Struct):
    program: Int32
    stream: Int32  # Used if there is no program.
    owner: Int32
    slot: Int32  # Of the calendar.


class Brief(Struct):
    """The latest end of the brief waits of a slot, and the reaction or trigger that began one last."""

    end: float
    owner: int


class Racer(Struct):
    channel: int
    propensity: float
    remainder: float


class HazardRecord(Struct):
    """See `AgeHazard`."""

    queue: Queue  # Of the molecules' candidates.
    thinning: Thinning
    channel: int
    consumes: int
    population: int  # In Run.queues.
    column: int  # Of its candidate in a molecule's row.


class PendingQueue(Struct):
    """The times of a stage's completions, or of a population's deaths."""

    queue: Queue
    tags: Array[Int32]  # For each molecule, the channel that will end it.
    count: int
    capacity: int
    ordered: int  # If times arrive in order, `queue.times` is a plain ring that starts at `head`.
    head: int
    waits: Array[WaitRecord]
    wait_count: int
    in_flight: Array[float]
    in_flight_count: int
    species: int
    removal_stream: int
    aged: int
    # A row for each entry, as in `Moment`. The width is 0 unless hazards or a snapshot need them.
    rows: Array[float]
    width: int
    first_hazard: int
    hazard_count: int
    watched: int  # How many molecules have candidates.


class GroupRecord(Struct):
    """See `SharedTime`."""

    queue: Queue
    members: Array[Int32]
    member_count: int
    leader: int
    due: float
    is_listed: int  # Whether the leader is on the calendar.
    hub: int  # Or NONE, for a curve.
    curve: Panel
    at: float
    position: float
    start: float
    origin: float
    speed: float  # For a curve, its mean on the panel.
    strongest: float
    off: int
    stale: int
    touched: int


class DrawRecord(Struct):
    slot: Int32
    law: Int32  # 0 for a value that is only named.
    first: Int32  # Programs.
    second: Int32
    needed: Int32


class TargetRecord(Struct):
    index: Int32
    program: Int32
    fractional: Int32


class AssignmentRecord(Struct):
    draws: Array[DrawRecord]
    draw_count: int
    targets: Array[TargetRecord]
    target_count: int
    stream: int
    sets_parameters: int
    owner: int


class Special(Struct):
    """The rest of a transition that can be skipped, assigns, or has or is an outcome."""

    skips: int
    assignment: AssignmentRecord
    weights: Array[Int32]  # Programs.
    outcome_count: int
    first_outcome: int  # In Run.transitions.
    stream: int
    label: int  # For the log; 0 if it is no outcome.


class ImmediateRecord(Struct):
    channel: Int32
    weight: Int32  # Programs.
    priority: Int32


class Contest(Struct):
    """Some immediate reactions: the highest priority of those enabled, and the weight that has it."""

    priority: float
    weight: float


class IntegralRecord(Struct):
    slot: int
    program: int  # Or NONE, for a function of time.
    accumulator: Accumulator
    area: float
    since: float
    level: float


class FlowRecord(Struct):
    integrator: Integrator


class TriggerRecord(Struct):
    condition: int
    timed: int
    settling: float
    settled: float
    formula: Formula
    turns: Array[float]  # See `_next_turn`.
    turn_bits: int
    assignment: AssignmentRecord
    delay: Array[WaitRecord]
    delayed: int
    priority: int
    ties: int
    stops: int
    fires_at_start: int
    persistent: int
    early_values: int
    holds: int
    drawn: int


class MomentArrays(Struct):
    """See `MomentTable`."""

    integers: Array[int]
    integer_width: int
    floats: Array[float]
    float_width: int
    clocks: Array[float]
    natives: Array[int]
    native_width: int
    spans: Array[int]
    waits: Array[float]
    wait_width: int
    wait_count: int
    wait_capacity: int


class Output(Struct):
    """A Batch, with the job's grid, key and limit, and the flag that stops it."""

    times: Array[float]  # Ends with inf.
    time_count: int
    species: Array[Int32]
    species_count: int
    parameters: Array[Int32]
    parameter_count: int
    runs: Array[int]
    run_count: int
    counts: Array[int]
    values: Array[float]
    finished: Array[int]
    events: Array[int]
    draws: Array[int]
    discards: Array[int]
    stop_times: Array[float]
    key: int
    max_events: int
    stop: Array[int]
    # The StartTable of the starts,
    first_counts: Array[int]
    first_values: Array[float]
    row_step: int  # 0 if all runs share one row.
    binds: int  # Whether Python binds the clocks of each run.
    resumes: int
    past: MomentArrays
    # and that of the ends.
    keeps_ends: int
    last_counts: Array[int]
    last_values: Array[float]
    ends: MomentArrays


class Run(Struct):
    now: float
    status: int
    events: int
    checkpoint: int
    steps_left: int
    draws: int
    discards: int
    counts: Array[int]
    values: Array[float]  # The registers of `programs`; the run's values come first.
    calendar: Queue
    clocks: Array[ClockRecord]
    streams: Array[Stream]  # Those of the channels come first.
    transitions: Array[TransitionRecord]
    changes: Array[CountChange]
    dependents: Array[Int32]
    others: Array[Dependent]
    programs: Array[Program]
    memo: Array[Memo]
    queues: Array[PendingQueue]  # Stages, then populations.
    groups: Array[GroupRecord]
    hubs: Queue  # When each hub that is not listed is due, by its group;
    first_hub: float  # and the earliest.
    triggers: Array[TriggerRecord]
    unmended: Array[int]  # Nodes of the calendar.
    touched: Array[Int32]  # The groups to bring up to date.
    touched_count: int
    output: Output
    specials: Array[Special]
    scratch: Array[float]  # For the weights of outcomes, and the new values of an assignment.
    drawing: int  # The stream of the draws under way.
    hazards: Array[HazardRecord]
    integrals: Array[IntegralRecord]
    integral_count: int
    flows: Array[FlowRecord]
    flow_count: int
    variables_start: int  # Their blocks are this range of the values.
    variables_end: int
    # A binary tree from node 1, whose leaves, from `first_leaf`, are the immediate reactions.
    immediates: Array[ImmediateRecord]
    immediate_count: int
    contests: Array[Contest]
    first_leaf: int
    immediate_stream: int
    # Sizes, and the slots of `Slots`.
    species_count: int
    channel_count: int
    stage_count: int
    queue_count: int
    group_count: int
    trigger_count: int
    stream_count: int
    time_register: int
    immediates_slot: int
    actions_slot: int
    stages_slot: int
    hazards_slot: int
    channels_slot: int
    panels_slot: int
    slot_count: int
    # The start of each run.
    row: int  # Of the output.
    number: int  # Of the run whose streams it draws on.
    first_counters: Array[int]
    supply: Supply
    # See `resuming.py`.
    stream_columns: Array[Int32]
    native_places: Array[Array[int]]
    # Progress in time.
    checked_time: float
    allowance: int
    spent: int
    reactants: Array[Int32]  # Of the immediate reactions.
    reactant_count: int
    pending_count: int
    # Triggers that are set off, in rows of (time, trigger, priority when last due, start, values...).
    actions: Array[float]
    action_width: int
    action_count: int
    action_capacity: int
    # For `trace`, rows of (time, parameters...) and of (owner, kind + 8 · label, counts...).
    log_floats: Array[float]
    log_integers: Array[int]
    log_count: int
    log_capacity: int
    # See `fast_clocks.py`.
    fast: float  # The least of `fast_from`.
    fast_from: Array[float]  # For each channel, the a_k · t from which its clock is fast.
    usual_waits: Array[float]  # For each stream.
    brief_end: float  # The greatest of `briefs`.
    briefs: Array[Brief]
    racers: Array[Racer]
    elapsed: Array[float]  # Of each channel's gap, if that never ends.
    racer_count: int
    winner: int
    winning_wait: float
    winning_time: float
    rival: int
    lag: float
    lag_at: float
    # See `lookahead.py`.
    near_block: int
    nearer: int
    nearest: int
    # The details of a Fault.
    culprit: int
    bad_value: float
    target: int
    # Addresses of Routines, and of Python.
    service: int
    evaluate: int
    settle_groups: int
    list_hubs: int
    curve_integral: int
    curve_invert: int
    curve_renew: int
    match_count: int
    check_trigger: int
    act: int
    next_turn: int
    choose_in_race: int
    finish_race: int
    special_event: int
    make_draws: int
    update_immediate: int
    choose_immediate: int
    watch_ages: int
    try_candidate: int
    has_left_box: int
    find_candidate: int
    judge: int
    update_integral: int
    write_integrals: int
    take_in: int
    area_until: int
    take_step: int
    restore_run: int
    save_run: int
