"""The structs that leaps work on. `leap_tables.py` and `leap_runner.py` fill them in."""

from des_chem.engines.compiled.layout import BIND, Sfc64, TransitionRecord
from des_chem.native.bytecode import Program
from des_chem.native.formula import Formula
from des_chem.native.panels import Panel
from des_chem.native.structs import Array, Int32, Struct

# What else a kernel can ask of Python.
TABULATE, GROW_COHORTS = BIND + 1, BIND + 2
# How an attempt at a leap ends.
DONE, RETRY, GIVE_UP = range(3)
MOST_STRETCHES = 32  # That are remembered of one Poisson process.


class Stretch(Struct):
    """Some of a channel's internal time, and how many marks lie in it."""

    length: float
    marks: int


class Flux(Struct):
    """What a leap sums up: the firings of a channel, an integrand, completions, or one outcome of those."""

    # Its rate is point[coefficient] · point[first] · (point[second] − offset).
    coefficient: Int32
    first: Int32
    second: Int32
    number: Int32  # Of the channel or the integral.
    offset: float
    # The rate now, the sum of two estimates for the middle, one for the end, and the last word on the end.
    start: float
    middle: float
    last: float
    forecast: float
    actual: float  # After the leap.
    amount: float  # The integral of the rate along the forecast.
    debt: float  # What the noise of earlier leaps should have added to T_k.
    boost: float  # Multiplies the amount, to pay that.
    gate: float  # 1 if it moves molecules in this leap, else 0.
    fired: int
    share: float  # Of an outcome; otherwise 1.
    response: float  # See `relaxation.py`.
    is_barred: int  # Whether it can never leap.
    is_forced: int  # Whether it is exact until the next leap is accepted.
    is_exact: int
    # What is known of its Poisson process; see `known_marks.py`.
    has_remainder: int
    remainder: float
    stretches: Array[Stretch]
    stretch_count: int
    covered: int


class Move(Struct):
    """What one firing of a flux does to one species."""

    species: Int32
    flux: Int32
    owner: Int32  # The flux of a channel or stage, which is exact while the species is scarce.
    root: Int32  # The flux of the channel.
    delta: float
    least: float  # |delta| if anything reads or consumes the species; otherwise 0.


class Stock(Struct):
    """A species, in the leap under way."""

    count: int  # After it.
    gain: float
    loss: float
    variance: float
    bulge: float  # Four times the distance from its mean path to the chord.
    is_held: int
    least: float  # The greatest of its moves'.


class Fork(Struct):
    """The outcomes of `parent` are a range of fluxes. The `coefficient` of each is its weight."""

    parent: Int32
    first: Int32
    end: Int32


class Partial(Struct):
    """The size of a derivative, for a coefficient that reads a count."""

    flux: Int32
    species: Int32
    program: int
    slope: float


class Timeline(Struct):
    """A function of time that leaps must resolve."""

    panel: Panel
    weight: int  # The program of what multiplies it.
    strongest: float
    is_rate: int  # Or else it is a delay, or the weight of an outcome.


class Segment(Struct):
    """From `age` on, a delay's survival is level + x (slope + x bend), with x = (a − age) · scale."""

    age: float
    scale: float
    level: float
    slope: float
    bend: float


class Cohort(Struct):
    """Molecules in flight that set out within one window, with a density that is quadratic in time.

    All `count` of them complete after `since` and by `until`, when the survival is `upper` and `lower`.
    """

    begin: float
    end: float
    first_slope: float  # The density at each end, over its mean.
    last_slope: float
    is_scheduled: int  # Whether the window is that of the completions themselves.
    size: float  # How many set out.
    count: int
    since: float
    until: float
    upper: float
    lower: float


class StageRecord(Struct):
    """A delay of a channel that can leap."""

    number: int  # In Run.queues.
    flux: int
    source: int  # The flux that begins it.
    root: int
    wait: int  # Its register, or NONE if it is random.
    may_skip: int
    is_dependent: int  # Whether its random waits depend on each other.
    # The survival of a random one: no wait is below `shortest`, and 99.8% are from `early` to `late`.
    segments: Array[Segment]
    segment_count: int  # 0 until it is tabulated.
    shortest: float
    early: float
    median: float
    late: float
    spread: float
    # Cohorts in order of `begin`, from `head` up to `tail`; and parts of them that are known to be due.
    waiting: Array[Cohort]
    head: int
    tail: int
    parts: Array[Cohort]
    part_count: int
    capacity: int
    crowd: int  # With so many waiting, it is time to merge some.
    born_until: float
    last_rate: float  # Of the initiations, at the end of the last leap.
    horizon: float  # Up to here, the general kernel has been given every completion.
    stride: float  # How far the last such batch reached.
    # The leap under way: the wait at its start, the new cohort, and for its middle and its end the mean
    # number of older completions and the share of the new ones that complete.
    first_wait: float
    newborn: Cohort
    older_by_middle: float
    older_by_end: float
    share_by_middle: float
    share_by_end: float


class Leap(Struct):
    epsilon: float
    share: float  # √epsilon.
    few: float  # A species with fewer molecules is scarce.
    point: Array[float]  # Registers like the run's, at some point of the forecast.
    programs: Array[Program]  # The prelude, all coefficients at once, and then single ones.
    # Fluxes: channels, then integrands up to `rate_count`, then stages up to `event_count`, then outcomes.
    fluxes: Array[Flux]
    channel_count: int
    rate_count: int
    event_count: int
    places: Array[Int32]  # Of each of the run's channels among them, or NONE.
    moves: Array[Move]
    move_count: int
    stocks: Array[Stock]
    moved: Array[Int32]  # The species that have moves.
    moved_count: int
    has_held: int
    forks: Array[Fork]
    fork_count: int
    stages: Array[StageRecord]
    stage_count: int
    timelines: Array[Timeline]
    timeline_count: int
    switches: Formula  # It is constant as long as no test on the counts turns.
    generator: Sfc64
    # See `relaxation.py`.
    sensed: Array[Int32]
    sensed_count: int
    partials: Array[Partial]
    partial_count: int
    mode: Array[float]
    image: Array[float]
    relaxation: float
    steady_leaps: int  # For which it will do.
    # The run's tables, whole and without the channels above; and dependents to tell before and after a leap.
    all_transitions: Array[TransitionRecord]
    all_dependents: Array[Int32]
    other_transitions: Array[TransitionRecord]
    other_dependents: Array[Int32]
    holders: Array[Int32]
    holder_count: int
    followers: Array[Int32]
    follower_count: int
    # Whether to leap. Costs are in exact events.
    is_on: int
    is_informed: int  # Whether anything is known of marks beyond the next.
    cost: float
    cohort_cost: float
    credit: float
    profit: float
    burst: int
    burst_left: int
    horizon: float  # The least of the stages'.
    # The leap under way.
    is_stale: int  # Whether `point`, the rates and the partition have yet to take in the present state.
    has_moved: int  # Whether the followers have yet to.
    upset: float  # When something last changed abruptly.
    width: float  # The longest that the errors allow.
    tried: float  # The span for which the error was estimated,
    error: float  # and that error over what is allowed.
    span: float
    end: float
    is_cut: int  # Whether an event or a breakpoint ends it.
    winner: int  # The flux that fires exactly at its end, or NONE.
    # Addresses of Routines, or 0.
    probe: int
    attempt: int
    limit_in_time: int
    crosses_switch: int
    show_middle: int
    sort_stages: int
    limit_stages: int
    expect_completions: int
    pass_on: int
    draw_completions: int
    keep_cohorts: int
    single_out: int
