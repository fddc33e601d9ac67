"""Why a run stops, in the same words on every engine."""

from enum import IntEnum

from des_chem.clocks.draws import DrawLaw
from des_chem.errors import SimulationError
from des_chem.expressions.functions import DRAWS
from des_chem.expressions.tree import Expr
from des_chem.network.network import Network

# Every engine looks at the time once in this many events, to see whether it still advances.
CHECK_INTERVAL = 1 << 16


# Immediate reactions may fire this often in a row for each of their reactant molecules, up to a limit.
_PER_MOLECULE, _MOST_IMMEDIATE = 4.0, 4e8


def allowance(pending: int, reactants: float) -> int:
    """How many events in a row may leave the time as it is, given all that can fall due together."""
    return CHECK_INTERVAL + 4 * pending + int(min(_PER_MOLECULE * reactants, _MOST_IMMEDIATE))


def immediate_reactants(network: Network) -> list[int]:
    links = network.links if network.immediates else ()
    reads = {value for link in links if link.kind == "immediate" for value in link.reads}
    return sorted(value for value in reads if value < len(network.species))


def has_advanced(before: float, now: float) -> bool:
    """Whether the events of one interval lay some 64 floats apart or more. Closer, rounding biases them."""
    return now - before > 1e-9 * abs(now)


class Fault(IntEnum):
    PROPENSITY = 1
    WAIT = 2
    SHORTAGE = 3
    LATE_SHORTAGE = 4
    OVERFLOW = 5
    ASSIGNMENT = 6
    PRIORITY = 7
    MAX_EVENTS = 8
    STALL = 9
    UNRESOLVED = 10
    RACE = 11
    WEIGHT = 12
    NO_OUTCOME = 13
    DRAW = 14
    HAZARD = 15
    DERIVATIVE = 16
    STIFF = 17


_MESSAGES = {
    Fault.PROPENSITY: (
        "its propensity is {value}. It must stay finite and not negative: correct the law, or bound it, "
        "as in max(0, ...)."
    ),
    Fault.WAIT: "its delay or lifetime is {value}. It must be finite and not negative.",
    Fault.SHORTAGE: (
        "it fired with {target} = {value:.0f}, so that count would go negative. Its propensity must be zero "
        "when too few molecules are left: for a dimerisation write X*(X - 1) and not X^2, or use rate=."
    ),
    Fault.LATE_SHORTAGE: (
        "its completion found {target} = {value:.0f}, so that count would go negative. Use "
        "consume='initiation' to take the reactants at the start, or on_shortage='skip'."
    ),
    Fault.OVERFLOW: "the count of {target} would overflow 2^63 - 1. Use larger units, or stop the growth.",
    Fault.ASSIGNMENT: (
        "it sets {target} to {value}. A parameter must be a number, and a count whole and not negative: "
        "use floor(...) or max(0, ...)."
    ),
    Fault.PRIORITY: "its priority is {value}. It must be a number.",
    Fault.MAX_EVENTS: "the run would pass max_events = {value:.0f}. Raise max_events, or shorten the run.",
    Fault.STALL: (
        "the run has stopped advancing in time, or its events lie too close to be told apart. Look for gaps, "
        "delays or lifetimes of zero, or a propensity that has exploded."
    ),
    Fault.UNRESOLVED: (
        "its function of time cannot be resolved here: it switches or swings faster than time can be told "
        "apart, or compares two sides that stay equal. Simplify it, so that t appears once in each test."
    ),
    Fault.WEIGHT: "it has the weight {value}. A weight must be finite and not negative.",
    Fault.NO_OUTCOME: "the weights of its outcomes are all zero. At least one must be above 0.",
    Fault.HAZARD: "its hazard for one molecule is {value}. It must be finite and not negative at every age.",
    Fault.DERIVATIVE: "it or its derivative is {value}. Both must stay finite: correct the derivative.",
    Fault.STIFF: (
        "its flow is too stiff for the integrator, whose steps have shrunk to {value:.3g}. Look for a "
        "variable that explodes, a switch that chatters, or a swing far faster than the run is long. "
        "Replace a very fast variable by its equilibrium, or use mean_field."
    ),
    Fault.RACE: (
        "it competes with {target!r} within so short a time that floats near t cannot tell which is first. "
        "Give them plain rates, which may be of any size, or make them slower, or start nearer this time."
    ),
}


def fault(
    network: Network, code: Fault, name: str, time: float, value: float = 0, target: int = 0
) -> SimulationError:
    """The error for `code`. `target` is the index of the value or rival concerned.

    For a draw, it is 4 times the law plus the number of the argument.
    """
    if code == Fault.DRAW:
        return failure(network, name, time, impossible_draw(DrawLaw(target // 4), target % 4, value))
    if code in (Fault.DERIVATIVE, Fault.STIFF):
        problem = _MESSAGES[code].format(value=value)
        return failure(network, network.variables[target], time, problem, "variable")
    names = network.event_names if code == Fault.RACE else network.names
    problem = _MESSAGES[code].format(value=value, target=names[target] if names else "")
    if code == Fault.STALL and (circle := _circle(network, name, "immediate")):
        problem = (
            f"the run has stopped advancing in time, as the immediate reactions "
            f"{', '.join(map(repr, circle))} never settle. Let each use up a reactant, or give one a rate."
        )
    elif code == Fault.STALL and (circle := _circle(network, name, "trigger")):
        problem = (
            f"the run has stopped advancing in time, as the triggers {', '.join(map(repr, circle))} set each "
            "other off for ever. Change a condition, or give one a delay."
        )
    if code == Fault.PROPENSITY and value < 0 and _runs_on_curve(network, name):
        problem += (
            " (That is the value of one factor: those with and without t are checked apart. If a parameter "
            "is meant to be negative, declare it with a negative value.)"
        )
    return failure(network, name, time, problem)


def impossible_draw(law: DrawLaw, argument: int, value: float) -> str:
    function = law.name.lower()
    name = list(DRAWS[function])[argument - 1]
    wanted = {
        "binomial n": "a whole number from 0 up",
        "binomial p": "from 0 to 1",
        "negative_binomial n": "finite and above 0",
        "uniform high": "finite and at least low",
    }.get(f"{function} {name}")
    wanted = wanted or {"p": "above 0 and at most 1", **dict.fromkeys(("low", "loc", "mean"), "finite")}.get(
        name
    )
    return (
        f"it draws from {function} with {name} = {value}. That must be {wanted or 'finite and not negative'}."
    )


def _runs_on_curve(network: Network, name: str) -> bool:
    return any(
        c.name == name and c.propensity and isinstance(c.propensity.of_time, Expr) for c in network.channels
    )


def failure(network: Network, name: str, time: float, problem: str, kind: str = "") -> SimulationError:
    kind = kind or ("trigger" if any(trigger.name == name for trigger in network.triggers) else "reaction")
    error = SimulationError(f"{kind} {name!r} at t = {time:.10g}: {problem}")
    error.reaction, error.time = name, time
    return error


def _circle(network: Network, name: str, kind: str) -> list[str]:
    """The triggers or immediate reactions that keep the one called `name` going."""
    import networkx as nx

    members = [link.name for link in network.links if link.kind == kind]
    if name not in members:
        return []
    graph = network.graph.subgraph([*range(len(network.index)), *members])
    upstream = nx.ancestors(graph, name) | {name}
    circles = [c for c in nx.strongly_connected_components(graph) if c & upstream and len(c) > 1]
    found = [member for member in members if any(member in circle for circle in circles)]
    return found or [name] * (kind == "immediate")
