"""Whether memory stays flat. Each probe runs in a new process, and returns its peak early and late."""

import des_chem as dc
from benchmarks import footprint, models
from benchmarks.tables import ratio, table
from benchmarks.worker import Worker


def measure(quick: bool) -> dict[str, str]:
    shrink = 50 if quick else 1
    rounds, runs = 1000 // shrink, 10**7 // shrink
    probes = [
        *(
            (f"{name} engine, {events // 10:,} and {events:,} events", _more_events, name.lower(), events)
            for name, events in (("Compiled", 20_000_000 // shrink), ("SimPy", 2_000_000 // shrink))
        ),
        *(
            (f"{name} engine, {rounds // 10:,} and {rounds:,} rounds", _more_rounds, name.lower(), rounds)
            for name in ("Compiled", "SimPy")
        ),
        (f"`summarize`, {runs // 100:,} and {runs:,} runs", _more_runs, "compiled", runs),
    ]
    rows = []
    for label, probe, engine, amount in probes:
        with Worker() as worker:
            early, late = worker.call(probe, engine, amount, limit=900)
        rows.append([label, f"{early / 1e6:.1f} MB", f"{late / 1e6:.1f} MB", ratio(late / early)])
    return {"memory": table(["Work", "Peak for the less", "Peak for the more", "Ratio"], rows)}


def _more_events(engine: str, events: int) -> list[int]:
    model, peaks = models.slow_channel(), []
    for amount in (1000, events / 10, events):
        footprint.forget_peak()
        dc.simulate(model, amount / 300, seed=1, engine=engine, workers=1)
        peaks.append(footprint.peak())
    return peaks[1:]


def _more_rounds(engine: str, rounds: int) -> list[int]:
    """Every round has a model of its own, with a propensity that no earlier one had."""
    peaks = []
    for round_ in range(rounds + 1):
        model = models.birth_death(f"100 / (1 + (X / {100 + round_})^2)")
        dc.simulate(model, 1, seed=round_, engine=engine, workers=1)
        if round_ == 0:
            footprint.forget_peak()
        elif round_ in (rounds // 10, rounds):
            peaks.append(footprint.peak())
    return peaks


def _more_runs(engine: str, runs: int) -> list[int]:
    model, peaks = models.birth_death("5", start=0), []
    for amount in (1000, runs // 100, runs):
        footprint.forget_peak()
        dc.summarize(model, [0.25, 0.5, 0.75, 1], runs=amount, seed=1, engine=engine, workers=1)
        peaks.append(footprint.peak())
    return peaks[1:]
