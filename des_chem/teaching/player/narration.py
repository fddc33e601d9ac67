"""What lies between two clock tables, told as the steps of the paper's Algorithm 7."""

import math
from collections import Counter
from typing import Literal, NamedTuple

from des_chem.teaching.tables import ClockTable, listing


class Phase(NamedTuple):
    """One stop of the player.

    Attributes:
        step: Of Algorithm 7; 0 for an event that the paper does not have.
        shows: How much of the frame is on view: its "counts" and lists, the new "mark" too, the whole
            "table", or the "wait" for the next frame.
        text: What happens, with this run's numbers.
    """

    step: int
    shows: Literal["counts", "mark", "table", "wait"]
    text: str


def narrate_start(table: ClockTable) -> list[Phase]:
    if table.step:
        return [Phase(14, "table", f"The run is under way, at t = {table.time:.6g}.")]
    return [
        Phase(1, "table", f"The counts have their first values, and t = {table.time:.6g}."),
        Phase(2, "table", "Each propensity aₖ is the speed at which its clock's internal time Tₖ climbs."),
        Phase(3, "table", "Each clock draws its first mark Pₖ. It will fire when Tₖ gets there."),
    ]


def narrate_wait(old: ClockTable, new: ClockTable, is_curved: bool) -> list[Phase]:
    wait = new.time - old.time
    how = (
        "A propensity changes with time, so its Δtₖ solves ∫aₖ ds = Pₖ − Tₖ."
        if is_curved
        else "Each Δtₖ is how long Tₖ would take to reach Pₖ at its present speed."
    )
    first = new.event.name if new.event else "A change between events"
    return [
        Phase(4, "table", how),
        Phase(5, "table", f"{first} comes first, after Δ = {wait:.6g}."),
        Phase(
            6, "wait", f"Time moves from {old.time:.6g} to {new.time:.6g}. Each Tₖ climbs at the speed aₖ."
        ),
    ]


def narrate_event(old: ClockTable, new: ClockTable) -> list[Phase]:
    event, happened = new.event, new._what_happened() or "Something changes between events"
    row = new.rows.get(event.name) if event else None
    changes = [f"{x} goes from {old.counts[x]} to {n}" for x, n in new.counts.items() if n != old.counts[x]]
    if event and event.kind in ("completion", "skipped"):
        step = 7
    elif event and event.kind in ("firing", "initiation") and row and not math.isnan(row.internal_time):
        step = 8 if event.kind == "firing" else 10 if changes else 9
    else:
        step = 0
    sentences = [
        happened,
        listing(changes) or "No count changes",
    ]
    for heading, entries in new._lists().items():
        if added := Counter(entries) - Counter(old._lists()[heading]):
            texts = [f"{name} at {time:.6g}" for time, name in added.elements()]
            sentences.append(f"New among the {heading}: {listing(texts)}")
    phases = [
        Phase(step, "counts", ". ".join(sentences) + "."),
        Phase(11, "counts", "Every Tₖ keeps what it gained during Δ, so no random number is wasted."),
    ]
    if step >= 8 and event and row:
        text = f"draws a gap of {row.next_firing - row.internal_time:.6g}: its mark is {row.next_firing:.6g}"
        if row.next_firing == math.inf:
            text = "has no next mark for now"
        phases.append(Phase(12, "mark", f"{event.name} {text}."))
    rescaled = listing([name for name, each in new.rows.items() if each.rescaled])
    result = f"New speeds for {rescaled}." if rescaled else "No clock changes its speed."
    return [
        *phases,
        Phase(13, "table", f"{happened}. {result}"),
        Phase(14, "table", "The event is over, and the clocks race again."),
    ]
