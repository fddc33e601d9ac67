"""The methods by name, and what each can simulate exactly."""

from collections.abc import Iterator
from enum import Enum
from functools import partial

from des_chem.clocks.base import reads_state
from des_chem.engines.methods.algorithm_7 import algorithm_7
from des_chem.engines.methods.cai_direct import cai_direct
from des_chem.engines.methods.direct import direct
from des_chem.engines.methods.first_reaction import first_reaction
from des_chem.engines.methods.next_reaction import next_reaction
from des_chem.engines.methods.rejection import rejection
from des_chem.engines.methods.system import Method, System
from des_chem.engines.stepping import Algorithm
from des_chem.errors import ModelError, suggest
from des_chem.network.network import Network

_DEFAULT, _APPROXIMATE = "modified_next_reaction", ("tau_leaping", "mean_field")


class Feature(Enum):
    TIME = "the time-dependent rate of reaction"
    DELAY = "the delay of reaction"
    CLOCK = "the clock of reaction"
    NEXT_GAP = "the next_gap clock of reaction"
    LIFETIME = "the lifetime of reaction"
    IMMEDIATE = "the immediate reaction"
    AGE = "the age in reaction"
    TRIGGER = "the trigger"
    VARIABLE = "the variable"


METHODS: dict[str, tuple[Method, set[Feature]]] = {
    "direct": (direct, {Feature.TIME}),
    "first_reaction": (first_reaction, {Feature.TIME}),
    "next_reaction": (next_reaction, {Feature.CLOCK}),
    "algorithm_7": (algorithm_7, {Feature.DELAY}),
    "rejection": (rejection, {Feature.DELAY}),
    "cai_direct": (cai_direct, {Feature.DELAY}),
}


def algorithm_for(method: str, network: Network) -> Algorithm:
    """Raises ModelError unless `method` is known and exact for `network`."""
    if not isinstance(method, str) or method not in METHODS:
        hint = suggest(method, [_DEFAULT, *METHODS, *_APPROXIMATE])
        raise ModelError(f"there is no method {method!r}. {hint}")
    steps, supported = METHODS[method]
    needed = network.derive(_first_uses)
    if refused := [f"{kind.value} {name!r}" for kind, name in needed.items() if kind not in supported]:
        able = [name for name, (_, features) in METHODS.items() if features >= set(needed)]
        raise ModelError(
            f"method={method!r} cannot simulate {' or '.join(refused)} exactly. "
            f"Use {' or '.join(map(repr, [*able, _DEFAULT]))} (the default)."
        )
    return partial(System, steps)


def _first_uses(network: Network) -> dict[Feature, str]:
    uses: dict[Feature, str] = {}
    for feature, name in _uses(network):
        uses.setdefault(feature, name)
    return uses


def _uses(network: Network) -> Iterator[tuple[Feature, str]]:
    for channel in network.channels:
        if channel.propensity and channel.propensity.of_time is not None:
            yield Feature.TIME, channel.name
        if channel.transition.begins is not None:
            yield Feature.DELAY, channel.name
        if channel.gaps.clock is not None:
            yield Feature.NEXT_GAP if reads_state(channel.gaps.clock) else Feature.CLOCK, channel.name
    for link in network.links:
        if link.kind not in ("propensity", "flow"):
            yield Feature[link.kind.upper()], link.name
    for name in network.variables.values():
        yield Feature.VARIABLE, name
