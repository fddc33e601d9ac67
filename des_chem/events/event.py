"""The record of one event."""

from typing import NamedTuple

KINDS = ("firing", "initiation", "completion", "skipped", "trigger")


class Event(NamedTuple):
    """Something that happened.

    Attributes:
        time: When.
        name: The reaction or trigger.
        kind: "firing" for a reaction without a delay; "initiation" and then "completion" (one for
            each stage) for one with a delay; "skipped" for a completion that found too few
            molecules; or "trigger".
    """

    time: float
    name: str
    kind: str
