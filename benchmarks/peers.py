"""Times des_chem beside its peers on one network, and checks that they agree."""

import math
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from statistics import median
from typing import NamedTuple

from benchmarks import networks
from benchmarks.agreement import Agreement, compare
from benchmarks.cases import SUBJECTS, Case
from benchmarks.contender import INSTANT, Contender
from benchmarks.simulators import OURS, PEERS, POINTS, Simulator

CONTROL_FACTOR = 1.1
_OUR_LIMIT = 600.0
_FEWEST_SAMPLES, _MOST_SAMPLES, _MOST_SAMPLED_NUMBERS = 10, 10_000, 5e7
_FEWEST_REFERENCE_RUNS = 100  # Against these, even the fewest samples can fail the test.


class Budget(NamedTuple):
    """All but `rounds` are in seconds."""

    rounds: int = 3
    set_up_limit: float = 60
    run_limit: float = 60  # A peer whose one run is expected to take longer is left off.
    turn: float = 0.4  # Quick calls are repeated, with new seeds, to fill a turn.
    slow_peer: float = 2  # A peer that is far behind gets no further turn once it has used this much.
    sample: float = 1


FULL = Budget()
QUICK = Budget(rounds=1, set_up_limit=30, run_limit=10, turn=0.02, slow_peer=0.1, sample=0.2)


class Timing(NamedTuple):
    seconds: float
    is_scaled: bool  # From fewer runs, or a shorter one.


@dataclass
class Comparison:
    """Everything measured on one network."""

    name: str
    set_up: dict[Simulator, float] = field(default_factory=dict)
    timings: dict[Case, dict[Simulator, Timing]] = field(default_factory=dict)
    events: dict[Case, float] = field(default_factory=dict)
    left_off: dict[Simulator, str] = field(default_factory=dict)
    agreement: dict[Simulator, Agreement] = field(default_factory=dict)
    control: Agreement | None = None
    reference_runs: int = 0


class _Pilot(NamedTuple):
    """The seconds of a call with no events, and the further seconds for each event."""

    fixed: float
    per_event: float

    def predict(self, events: float) -> float:
        return self.fixed + self.per_event * events


def measure(name: str, earlier: dict[str, Comparison], quick: bool) -> Comparison:
    subject, network, budget = SUBJECTS[name], networks.load(name), QUICK if quick else FULL
    found = Comparison(name)
    if easier := earlier.get(subject.harder_than or ""):
        found.left_off = _hopeless(easier, network, budget)
    with ExitStack() as stack:

        def start(simulator: Simulator, network: networks.Network) -> Contender:
            limits = (_OUR_LIMIT,) * 2 if simulator == OURS else (budget.set_up_limit, 2 * budget.run_limit)
            return stack.enter_context(closing(Contender(simulator, network, *limits)))

        control = start(OURS, network.faster(CONTROL_FACTOR))  # Going first, it also warms the kernel cache.
        ours = start(OURS, network)
        if ours.absence:
            raise RuntimeError(f"des_chem on {name}: {ours.absence}")
        able = [peer for peer in PEERS if peer.has_delays or not network.has_delays]
        contenders = [ours, *(start(peer, network) for peer in able if peer not in found.left_off)]
        found.set_up = {each.simulator: each.set_up_seconds for each in contenders if not each.absence}
        until = subject.short_horizon
        events = {horizon: max(ours.events(horizon), 1) for horizon in (until / 30, until, 10 * until)}
        pilots = {each: pilot for each in contenders if (pilot := _pilot(each, events, budget))}
        for case in subject.cases:
            _time_case(found, case.scaled_down() if quick else case, ours, pilots, budget)
        most = min(_MOST_SAMPLES, int(_MOST_SAMPLED_NUMBERS / POINTS / len(network.species)))
        affordable = {
            each: _affordable(each, until, pilot.predict(events[until]), most, budget)
            for each, pilot in pilots.items()
        }
        _check_agreement(found, until, ours, control, affordable)
        if failed := ours.absence or control.absence:
            raise RuntimeError(f"des_chem on {name}: {failed}")
        found.left_off |= {each.simulator: each.absence for each in contenders if each.absence}
    return found


def _hopeless(easier: Comparison, network: networks.Network, budget: Budget) -> dict[Simulator, str]:
    """The peers that are not worth trying, going by a smaller network."""
    growth = len(network.reactions) / len(networks.load(easier.name).reactions)
    slow = {
        peer: f"not tried, as its set-up took {seconds:.0f} s on {easier.name}, 1/{growth:.0f} of the size"
        for peer, seconds in easier.set_up.items()
        if peer != OURS and seconds * growth > 2 * budget.set_up_limit
    }
    return slow | dict.fromkeys(easier.left_off, f"not tried, as it was left off the smaller {easier.name}")


def _pilot(contender: Contender, events: dict[float, float], budget: Budget) -> _Pilot | None:
    """Try the horizons in `events`, the shortest first, until one takes long enough to judge by."""

    def best_of_two(until: float) -> float:
        return min(contender.time(until, 1, [1]) or math.inf for _ in range(2))

    fixed = best_of_two(INSTANT)
    for until, count in events.items():
        seconds = best_of_two(until)
        pilot = _Pilot(fixed, max(seconds - fixed, seconds / 100) / count)
        if seconds > 2 * fixed + budget.turn / 4:
            break
    return None if contender.absence else pilot


def _entrants(
    found: Comparison, case: Case, pilots: dict[Contender, _Pilot], budget: Budget
) -> dict[Contender, float]:
    """Who is timed on a case, with the seconds expected of one run. The fastest peer is never left off."""
    guesses = {each: pilot.predict(found.events[case]) for each, pilot in pilots.items()}
    fastest = min((guess for each, guess in guesses.items() if each.simulator != OURS), default=0)
    expected = {}
    for each, guess in guesses.items():
        best_mode = min(guesses[other] for other in guesses if other.simulator.name == each.simulator.name)
        if guess > max(2 * best_mode, budget.slow_peer):
            found.left_off[each.simulator] = "over twice as slow as its other mode in a short run"
        elif each.simulator != OURS and guess > max(budget.run_limit, fastest):
            found.left_off[each.simulator] = f"one run would take about {guess:,.0f} s, going by a short one"
        else:
            # A pilot is too rough to say which peer is fastest, so an ensemble starts with a few whole runs.
            expected[each] = guess if case.runs == 1 else _seconds_per_run(each, case.until, guess, budget)
    return expected


def _time_case(
    found: Comparison, case: Case, ours: Contender, pilots: dict[Contender, _Pilot], budget: Budget
) -> None:
    """The contenders take turns. Those at the front do the whole work in every round."""
    found.events[case] = ours.events(case.until)
    ours.time(INSTANT, case.runs, [1])  # An ensemble may load another kernel.
    expected = _entrants(found, case, pilots, budget)
    turns: dict[Contender, list[Timing]] = {each: [] for each in expected}
    spent = dict.fromkeys(expected, 0.0)
    for round_ in range(budget.rounds):
        for each in turns:
            fastest = min(
                (expected[peer] for peer in turns if peer is not ours and not peer.absence), default=0
            )
            leads = each is ours or expected[each] <= fastest * (1.5 if case.runs == 1 else 1)
            if not leads and spent[each] > budget.slow_peer:
                continue
            if (
                each is not ours
                and case.runs == 1
                and expected[each] > max(2 * fastest, 2 * budget.slow_peer)
            ):
                turns[each] += _scaled_from_a_tenth(each, ours, case, found.events[case], pilots[each])
                spent[each] = math.inf
                continue
            runs = case.runs if leads else _clamp(budget.turn / expected[each], 1, case.runs)
            calls = _clamp(budget.turn / (expected[each] * runs), 1, 200)
            seconds = each.time(case.until, runs, range(1000 * round_ + 1, 1000 * round_ + 1 + calls))
            if seconds is not None:
                turns[each].append(Timing(seconds * case.runs / runs, runs < case.runs))
                spent[each] += seconds * calls
                expected[each] = seconds / runs
    found.timings[case] = {
        each.simulator: Timing(median(turn.seconds for turn in taken), any(turn.is_scaled for turn in taken))
        for each, taken in turns.items()
        if taken
    }


def _scaled_from_a_tenth(
    contender: Contender, ours: Contender, case: Case, events: float, pilot: _Pilot
) -> list[Timing]:
    """The time of a whole run, from a tenth of its horizon and their numbers of events."""
    seconds, growth = contender.time(case.until / 10, 1, [1]), events / max(ours.events(case.until / 10), 1)
    return [] if seconds is None else [Timing(pilot.fixed + max(seconds - pilot.fixed, 0) * growth, True)]


def _seconds_per_run(contender: Contender, until: float, guess: float, budget: Budget) -> float:
    """The cost of a run within an ensemble, over which a call's fixed cost is spread."""
    runs = _clamp(budget.turn / 2 / guess, 1, 200)
    return (contender.time(until, runs, [1]) or guess * runs) / runs


def _affordable(contender: Contender, until: float, guess: float, most: int, budget: Budget) -> int:
    """How many runs to sample: 0 if even one would use up the budget."""
    if guess > budget.sample:
        return 0
    return _clamp(budget.sample / _seconds_per_run(contender, until, guess, budget), _FEWEST_SAMPLES, most)


def _check_agreement(
    found: Comparison, until: float, ours: Contender, control: Contender, affordable: dict[Contender, int]
) -> None:
    found.reference_runs = max(_FEWEST_REFERENCE_RUNS, *affordable.values())
    if (reference := ours.sample(until, found.reference_runs, 1)) is None:
        return
    for seed, (each, runs) in enumerate(affordable.items(), 2):
        if each is not ours and runs and (sample := each.sample(until, runs, seed)) is not None:
            found.agreement[each.simulator] = compare(reference, sample)
    if found.agreement:
        fewest = min(agreement.runs for agreement in found.agreement.values())
        if (sample := control.sample(until, fewest, 0)) is not None:
            found.control = compare(reference, sample)


def _clamp(value: float, least: int, most: int) -> int:
    return max(least, min(int(value), most))
