"""Anderson's split coupling (2012), as a transform from a model and two starts to one model.

Each channel becomes three: one that fires in both copies, at min(a⁺, a⁻), and one for each copy alone, at
the rest of its propensity. Each copy keeps its exact law, and the two stay close. What the difference
between the starts cannot reach is simulated once.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from des_chem.analysis.markov import as_formula, is_constant, read_by, written
from des_chem.clocks.streams import Source
from des_chem.expressions.functions import DRAWS
from des_chem.expressions.scalar import evaluator
from des_chem.expressions.tree import ONE, ZERO, Expr, apply, name, number, reads_time, rewrite, subtract
from des_chem.model import Model
from des_chem.model.parts import Reaction, Side, Stage, Trigger
from des_chem.model.resolve import Resolver
from des_chem.network.build import network_of
from des_chem.network.network import Assignment, Channel, Delay, Network, PythonLaw, Transition, alternatives
from des_chem.network.start import Start

Copies = tuple[int, ...]
BOTH = (0, 1)


def output_name(place: int, copy: int) -> str:
    return f"output{place}_{copy}"


class Reach(NamedTuple):
    values: set[int]  # Those that can differ between the copies.
    obstacle: str | None  # Why split coupling does not apply.


def reach_of(network: Network, differing: set[int]) -> Reach:
    """What a difference in these first values can lead to."""
    events: list[tuple[set[int], set[int]]] = []
    for channel in network.channels:
        stages = _stages(network, channel)
        steps = [channel.transition, *(stage.transition for stage in stages)]
        made = [each for step in steps for each in alternatives(step)]
        writes = {x for each in made for x in each.writes}
        reads = read_by(channel.propensity, [stage.wait for stage in stages], made[-1].assignment)
        reads |= read_by(steps[-1].outcomes)
        # What these change is shared wholly or not at all.
        if any(stage.in_flight or _may_skip(stage.transition) for stage in stages):
            reads |= writes
        events.append((reads, writes))
    for trigger in network.triggers:
        writes = {x for x, _ in trigger.assignment.targets}
        events.append((read_by(trigger) | writes, writes))
    values, size = set(differing), 0
    while size < len(values):
        size = len(values)
        for reads, writes in events:
            if not values.isdisjoint(reads):
                values |= writes
    values.update(slot for slot, integrand in network.integrands.items() if values & read_by(integrand))
    return Reach(values, next(_hindrances(network, values), None))


def _stages(network: Network, channel: Channel) -> list[Delay]:
    stages, begins = [], channel.transition.begins
    while begins is not None:
        stages.append(network.delays[begins])
        begins = stages[-1].transition.begins
    return stages


def _may_skip(step: Transition) -> bool:
    return step.skips and any(delta < 0 for _, delta in step.change)


def _hindrances(network: Network, differing: set[int]) -> Iterator[str]:
    changing = written(network)
    for variable in network.variables.values():
        yield f"{variable!r} is a continuous variable"
    if network.fractional & changing:
        yield "the amount of a species need not be whole"
    for channel in network.channels:
        what, stages = f"reaction {channel.name!r}", _stages(network, channel)
        last = (stages[-1] if stages else channel).transition
        if channel.propensity is None:
            yield f"{what} has a lifetime or an age, or is immediate"
        elif channel.gaps.clock is not None:
            yield f"{what} has a clock of its own"
        elif any(isinstance(factor, PythonLaw) for factor in channel.propensity):
            yield f"{what} has a Python propensity"
        for wait in (stage.wait for stage in stages):
            if isinstance(wait, Source):
                reads = set() if wait.binding is None else network.bindings[wait.binding].reads
                if reads & differing or len(stages) > 1:
                    yield f"{what} has a random delay that differs, or has stages"
            elif not is_constant(wait, changing):
                yield f"{what} has a delay that changes in a run"
        if stages and last.outcomes and not all(is_constant(w, changing) for w in last.outcomes.weights):
            yield f"{what} has a delay, and outcomes whose weights change in a run"
        if stages and last.outcomes and any(stage.in_flight for stage in stages):
            yield f"{what} has outcomes, and completions in flight"
        if _may_skip(last) and differing & {x for each in alternatives(last) for x in each.writes}:
            yield f"{what} may skip a completion"
        if last.assignment and (stages or differing & read_by(last.assignment.draws)):
            yield f"{what} assigns after a delay, or draws differently in the two copies"
    for trigger in network.triggers:
        is_random = trigger.assignment.draws or trigger.priority or isinstance(trigger.delay, Source)
        if trigger.stop or is_random:
            yield f"trigger {trigger.name!r} stops the run, or has a draw, a priority or a random delay"


def coupled(model: Model, differing: set[int], starts: Sequence[Start], outputs: Iterable[Expr]) -> Model:
    """A model whose observable `output_name(place, copy)` is that output, for that one of the two starts."""
    return _Coupler(model, differing, starts).model(outputs)


class _Coupler:
    def __init__(self, model: Model, differing: set[int], starts: Sequence[Start]) -> None:
        self.original, self.network, self.starts = model, network_of(model), starts
        self.changing, self.differing = written(self.network), differing
        self.pair = Model(model.name, tolerance=model.tolerance)
        self.parts = self.pair._parts
        self.done: tuple[dict[Expr, Expr], ...] = ({}, {})
        self.slots = {index for own, index in self.network.index.items() if own.startswith("draw ")}

    def model(self, outputs: Iterable[Expr]) -> Model:
        network, parts = self.network, self.parts
        for index in sorted(self.changing.difference(network.integrands)):
            for copy, start in enumerate(self.starts):
                if index < len(network.species):
                    parts.species[self.name(index, copy)] = start.counts[index]
                else:
                    parts.parameters[self.name(index, copy)] = start.values[index]
        for channel in network.channels:
            self.add_channel(channel)
        self.add_triggers()
        for place, output in enumerate(outputs):
            parts.observables.update({output_name(place, copy): self.read(output, copy) for copy in BOTH})
        return self.pair

    def name(self, index: int, copy: int) -> str:
        return f"value{index}_{copy}" if index in self.differing else f"value{index}"

    def read(self, expression: Expr, copy: int) -> Expr:
        """In the names of one copy, with what is constant as numbers."""

        def renamed(node: Expr) -> Expr:
            if node.op != "value":
                if node.args and all(arg.op == "number" for arg in node.args):
                    return number(evaluator(node)(()))
                return apply("mul", *[x for x in node.args if x != ONE]) if node.op == "mul" else node
            if node.value in self.network.integrands:
                return Expr("call", (self.read(self.network.integrands[node.value], copy),), "integral")
            if node.value in self.slots:
                return name(f"drawn{node.value}")
            if node.value in self.changing:
                return name(self.name(node.value, copy))
            return number(self.starts[copy].values[node.value])

        return rewrite(expression, renamed, self.done[copy])

    def add_channel(self, channel: Channel) -> None:
        assert channel.propensity is not None
        factor, speed = channel.propensity
        assert not isinstance(factor, PythonLaw) and not isinstance(speed, PythonLaw)
        stages = _stages(self.network, channel)
        *earlier, last = [channel.transition, *(stage.transition for stage in stages)]
        law = as_formula(factor)
        if speed is not None and self.read(speed, 0) != self.read(speed, 1):
            law, speed = apply("mul", law, speed), None
        for place, final in enumerate(alternatives(last)):
            own_law = law
            if last.outcomes:
                share = apply("div", last.outcomes.weights[place], apply("add", *last.outcomes.weights))
                own_law = apply("mul", share, law)
                if not is_constant(share, self.changing):  # The weights may all be 0 while it cannot fire.
                    own_law = apply("piecewise", own_law, law, ZERO)
            steps = [*earlier, final]
            is_shared = self.differing.isdisjoint(x for step in steps for x in step.writes)
            laws = [self.read(own_law, copy) for copy in BOTH]
            factor_in_time = [] if speed is None else [self.read(speed, 0)]
            if laws[0] != laws[1] and reads_time(own_law):
                total = apply("mul", apply("add", *laws), *factor_in_time)
                self.add_thinned(channel.name, total, list(self.split(laws)), steps, stages)
            else:
                for copies, rate in self.split(laws):
                    rate = apply("mul", rate, *factor_in_time)
                    self.add_reaction(channel.name, rate, copies, steps, stages)
            if any(stage.in_flight for stage in stages):
                for copies in [BOTH] if is_shared else [(0,), (1,)]:
                    self.add_reaction(channel.name, ZERO, copies[:1], steps, stages, in_flight=True)

    def split(self, laws: list[Expr]) -> Iterator[tuple[Copies, Expr]]:
        """The copies in which a channel fires, and its propensity there."""
        common = laws[0] if laws[0] == laws[1] else self.read(apply("min", *laws), 0)
        yield BOTH, common
        for copy in BOTH:
            if laws[copy] != common:
                yield (copy,), self.read(subtract(laws[copy], common), 0)

    def add_thinned(
        self,
        label: str,
        total: Expr,
        rates: list[tuple[Copies, Expr]],
        steps: list[Transition],
        stages: list[Delay],
    ) -> None:
        """The least of two rates in time cannot be integrated where they are equal. So one channel fires at
        their sum, and its outcome sets off one of the three at once, or else nothing."""
        outcomes: list[tuple[Side, Expr]] = [((), apply("add", rates[0][1], number(1e-300)))]
        for copies, rate in rates:
            self.parts.species[token := f"token{len(self.parts.species)}"] = 0
            outcomes.append((((token, 1),), rate))
            own = self.add_reaction(label, ONE, copies, steps, stages)
            immediate = self.parts.reactions[own]._replace(
                reactants=((token, 1),), propensity=None, weight=ONE
            )
            self.parts.reactions[own] = immediate
        label = self.pair._event_name(None, label, ())
        self.parts.reactions[label] = Reaction(label, (), (), propensity=total, outcomes=tuple(outcomes))

    def add_reaction(
        self,
        label: str,
        rate: Expr,
        copies: Copies,
        steps: list[Transition],
        stages: list[Delay],
        in_flight: bool = False,
    ) -> str:
        later = self.completions(copies, stages, steps[1:])
        change = dict(self.side(steps[0], copies))
        for _, releases in later:  # A reaction's products include those of its stages.
            for own, delta in releases:
                change[own] = change.get(own, 0) + delta
        label = self.pair._event_name(None, label, ())
        self.parts.reactions[label] = Reaction(
            label,
            (),
            tuple(change.items()),
            propensity=rate,
            stages=tuple(later),
            on_shortage="skip" if _may_skip(steps[-1]) else "error",
            in_flight=tuple(stage.in_flight for stage in stages) if in_flight else (),
            assign=tuple(self.assignments(steps[0].assignment, copies)),
            draw=tuple(self.draws(steps[0].assignment)),
        )
        return label

    def side(self, step: Transition, copies: Copies) -> Side:
        """A change of counts, in which a number below 0 takes molecules."""
        return tuple({self.name(x, copy): delta for copy in copies for x, delta in step.change}.items())

    def completions(self, copies: Copies, stages: list[Delay], steps: list[Transition]) -> list[Stage]:
        """Those of both copies in one sequence, so that a delay that differs still shares its initiation."""
        if not stages:
            return []
        are_apart = len(copies) > 1 and not self.differing.isdisjoint(x for s in steps for x in s.writes)
        if isinstance(wait := stages[0].wait, Source):
            clock = self.starts[0].bound(wait).clock
            assert clock is not None
            return [Stage(clock, self.side(steps[0], copies))]
        waits = [[self.read(stage.wait, copy) for stage in stages] for copy in BOTH]  # type: ignore[arg-type]
        if not are_apart or waits[0] == waits[1]:
            return [Stage(w, self.side(s, copies)) for w, s in zip(waits[copies[0]], steps, strict=True)]
        timeline = []
        for copy in copies:
            end = 0.0
            for wait, step in zip(waits[copy], steps, strict=True):
                end += wait.value
                side = [(x, delta) for x, delta in step.change if x in self.differing or copy == 0]
                timeline.append((end, self.side(step._replace(change=tuple(side)), (copy,))))
        timeline.sort(key=lambda completion: completion[0])
        ends = [0.0, *(end for end, _ in timeline)]
        return [
            Stage(number(end - before), side) for before, (end, side) in zip(ends, timeline, strict=False)
        ]

    def assignments(self, assignment: Assignment | None, copies: Copies) -> list[tuple[str, Expr]]:
        targets = assignment.targets if assignment else ()
        formulas = {self.name(x, copy): self.read(value, copy) for copy in copies for x, value in targets}
        return list(formulas.items())

    def draws(self, assignment: Assignment | None) -> Iterator[tuple[str, Expr]]:
        for slot, law, arguments, needed in assignment.draws if assignment else ():
            value = self.read(arguments[0], 0)
            if law:
                given = [self.read(each, 0) for each in arguments[: len(DRAWS[law.name.lower()])]]
                value = apply(
                    "piecewise", Expr("call", tuple(given), law.name.lower()), self.read(needed, 0), ZERO
                )
            yield f"drawn{slot}", value

    def add_triggers(self) -> None:
        resolver = Resolver(self.original._parts, self.original.volume)
        for given, trigger in zip(self.original.triggers.values(), self.network.triggers, strict=True):
            condition = resolver.expression(given.condition, trigger.name)
            is_shared = self.differing.isdisjoint(x for x, _ in trigger.assignment.targets)
            for copy in BOTH[: 1 if is_shared else 2]:
                label = self.pair._event_name(None, trigger.name, ())
                self.parts.triggers[label] = Trigger(
                    label,
                    self.read(condition, copy),
                    tuple(self.assignments(trigger.assignment, (copy,))),
                    self.read(trigger.delay, copy) if isinstance(trigger.delay, Expr) else None,
                    fire_at_start=given.fire_at_start,
                    persistent=given.persistent,
                    values_at=given.values_at,
                )
