"""The record of one event."""

from typing import NamedTuple

KINDS = ("firing", "initiation", "completion", "skipped", "trigger")


class _Happening(NamedTuple):
    time: float
    name: str
    kind: str


class Event(_Happening):
    """Something that happened: the named tuple (time, name, kind).

    Attributes:
        time: When.
        name: The reaction or trigger.
        kind: "firing" for a reaction without a delay; "initiation" and then "completion" (one for
            each stage) for one with a delay; "skipped" for a completion that found too few
            molecules; or "trigger".
        outcome: The further products that were chosen, if the reaction has `outcomes`; or None.
    """

    outcome: str | None = None
