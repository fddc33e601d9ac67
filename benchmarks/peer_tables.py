"""The tables of the comparison with the peers."""

from benchmarks.agreement import Agreement
from benchmarks.cases import SUBJECTS
from benchmarks.peers import Comparison, Timing
from benchmarks.simulators import OURS, PEER_NAMES, Simulator
from benchmarks.tables import duration, ratio, table


def best_modes(timings: dict[Simulator, Timing]) -> dict[str, Simulator]:
    """The fastest mode of each peer that ran, by the peer's name."""
    slowest_first = sorted(timings, key=timings.__getitem__, reverse=True)
    return {simulator.name: simulator for simulator in slowest_first if simulator != OURS}


def regions(comparisons: list[Comparison]) -> dict[str, str]:
    return {
        "peers": _ratios(comparisons),
        "run-times": _run_times(comparisons),
        "set-up": _set_up(comparisons),
        "agreement": _agreement(comparisons),
    }


def _ratios(comparisons: list[Comparison]) -> str:
    rows = []
    for found in comparisons:
        for case, timings in found.timings.items():
            ours, peers = timings[OURS].seconds, best_modes(timings).values()
            if not peers:
                rows.append([case.label, duration(ours), "none ran", "", ""])
                continue
            fastest = min(peers, key=timings.__getitem__)
            speed_up = ratio(timings[fastest].seconds / ours)
            rows.append([case.label, duration(ours), str(fastest), _shown(timings[fastest]), speed_up])
    return table(["Work", "des_chem", "Fastest peer", "Its time", "Speed-up"], rows)


def _run_times(comparisons: list[Comparison]) -> str:
    rows, notes = [], []
    for found in comparisons:
        absent = {simulator.name for simulator in found.left_off}
        for case, timings in found.timings.items():
            best = {OURS.name: OURS} | best_modes(timings)
            cells = [
                _shown(timings[best[name]])
                if name in best
                else "left off"
                if name in absent
                else "has no delays"
                for name in (OURS.name, *PEER_NAMES)
            ]
            rows.append([case.label, f"{case.until:g}", f"{found.events[case]:,.0f}", *cells])
        notes += [f"- {simulator} on {found.name}: {why}." for simulator, why in found.left_off.items()]
    times = table(["Work", "Until", "Events in a run", OURS.name, *PEER_NAMES], rows)
    return "\n\n".join([times, "Left off:", "\n".join(notes)]) if notes else times


def _set_up(comparisons: list[Comparison]) -> str:
    def cell(found: Comparison, name: str) -> str:
        seconds = [seconds for simulator, seconds in found.set_up.items() if simulator.name == name]
        return duration(min(seconds)) if seconds else "–"

    names = (OURS.name, *PEER_NAMES)
    return table(["Network", *names], ([f.name, *(cell(f, name) for name in names)] for f in comparisons))


def _agreement(comparisons: list[Comparison]) -> str:
    def cell(found: Comparison, name: str) -> str:
        modes = [agreement for simulator, agreement in found.agreement.items() if simulator.name == name]
        return "; ".join(map(_outcome, modes)) or "–"

    rows = [
        [
            found.name,
            f"{SUBJECTS[found.name].short_horizon:g}",
            f"{found.reference_runs:,}",
            *(cell(found, name) for name in PEER_NAMES),
            _outcome(found.control) if found.control else "–",
        ]
        for found in comparisons
    ]
    return table(["Network", "Until", "des_chem's runs", *PEER_NAMES, "Control"], rows)


def _outcome(agreement: Agreement) -> str:
    p_value = f"p = {agreement.p_value:.2g}" if agreement.p_value > 1e-12 else "p < 1e-12"
    return f"{'**differs**, ' * agreement.differs}{p_value} ({agreement.runs:,})"


def _shown(timing: Timing) -> str:
    return "≈ " * timing.is_scaled + duration(timing.seconds)
