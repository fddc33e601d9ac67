"""The model that users build."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, TypeVar

from numpy.typing import ArrayLike

from des_chem.coercion import as_mapping, scalar
from des_chem.errors import ModelError, suggest
from des_chem.expressions.tree import Expr
from des_chem.model import arguments, display
from des_chem.model.bulk import collector_paused
from des_chem.model.compose import included
from des_chem.model.equation import format_equation, parse_equation
from des_chem.model.graph import reaction_graph
from des_chem.model.parts import Parts, Reaction, Reopening, Trigger
from des_chem.model.reactions import make_reaction, split_reversible
from des_chem.model.resolve import Resolver
from des_chem.model.spreading import spread

if TYPE_CHECKING:
    import networkx as nx

T = TypeVar("T")
Law = float | str | Expr | Callable[..., float]


class Model:
    """A reaction network. Parts can be added in any order; names are checked before a run.

    A call that raises leaves the model as it was.

    Args:
        name: A label for results and files.
        volume: A number or an expression. A mass-action `rate` of order n is multiplied by
            volume^(1 − n). A `propensity` is left as written.
        tolerance: The relative error allowed in integrals of time-dependent propensities, and in each step
            of the variables.
    """

    def __init__(
        self, name: str = "model", *, volume: float | str | Expr | None = None, tolerance: float = 1e-9
    ) -> None:
        self._parts = Parts()
        self._derived: dict[Any, Any] = {}
        self._reopening: Reopening | None = None
        self.name = name
        self.volume = volume
        self.tolerance = tolerance

    @property
    def name(self) -> str:
        """The label, which can also be assigned."""
        return self._name

    @name.setter
    def name(self, value: str) -> None:
        self._name = value
        self._derived.clear()

    @property
    def species(self) -> Mapping[str, float | Expr]:
        """The initial count of each species."""
        return MappingProxyType(self._parts.species)

    @property
    def parameters(self) -> Mapping[str, float | Expr]:
        """The initial value of each parameter."""
        return MappingProxyType(self._parts.parameters)

    @property
    def variables(self) -> Mapping[str, float | Expr]:
        """The initial value of each continuous variable."""
        return MappingProxyType(self._parts.variables)

    @property
    def observables(self) -> Mapping[str, Expr]:
        """The expression of each observable; `str` gives its text."""
        return MappingProxyType(self._parts.observables)

    @property
    def reactions(self) -> Mapping[str, Reaction]:
        """The reactions by name, in the order of addition."""
        return MappingProxyType(self._parts.reactions)

    @property
    def triggers(self) -> Mapping[str, Trigger]:
        """The triggers by name, in the order of addition."""
        return MappingProxyType(self._parts.triggers)

    @property
    def volume(self) -> Expr | None:
        """The volume, which can also be assigned."""
        return self._volume

    @volume.setter
    def volume(self, value: float | str | Expr | None) -> None:
        volume = None if value is None else arguments.as_amount(value, "the volume")
        if volume is not None and volume.op == "number" and volume.value == 0:
            raise ModelError("the volume is 0. It must be above 0.")
        self._volume = volume
        self._derived.clear()

    @property
    def tolerance(self) -> float:
        """The tolerance, which can also be assigned."""
        return self._tolerance

    @tolerance.setter
    def tolerance(self, value: float) -> None:
        self._tolerance = arguments.as_tolerance(value)
        self._derived.clear()

    def add_species(self, counts: Mapping[str, Any] | None = None, /, **named: Any) -> None:
        """Declare species with their initial counts: `add_species(A=10, B=0)`, or a mapping.

        A count can be an expression, such as `"N - 1"`, which is evaluated at the start of a run.
        """
        self._declare("species", self._parts.species, counts, named, arguments.as_count)

    def add_parameters(self, values: Mapping[str, Any] | None = None, /, **named: Any) -> None:
        """Declare parameters: `add_parameters(k=0.5)`, or a mapping.

        A value can be an expression, such as `"2 * k"`, which is evaluated at the start of a run.
        """
        self._declare("parameter", self._parts.parameters, values, named, arguments.as_number)

    def add_variable(self, name: str, value: float | str | Expr, derivative: float | str | Expr = 0) -> None:
        """Declare a real number that flows between events. Any expression can read it, and `assign` set it.

        Args:
            name: Its name. It is recorded in results, and `initial=` replaces its first value.
            value: Its first value: a number, or an expression that is evaluated at the start of a run.
            derivative: Its rate of change, which can read the time, counts, parameters and variables.
        """
        self._check_free(name, "variable")
        slope = arguments.as_expression(derivative, f"the derivative of {name}")
        self._declare("variable", self._parts.variables, {name: value}, {}, arguments.as_finite)
        self._parts.derivatives[name] = slope

    def add_observable(self, name: str, expression: float | str | Expr) -> None:
        """Name an expression. It is recorded in results, and other expressions can use it.

        It can use `firings(reaction)`, `propensity(reaction)` and `integral(expression)`.
        """
        self._check_free(name, "observable")
        self._parts.observables[name] = arguments.as_expression(expression, f"observable {name!r}")
        self._derived.clear()

    def add_table(
        self,
        name: str,
        times: ArrayLike,
        values: ArrayLike,
        *,
        interpolation: str = "step",
        period: float | None = None,
    ) -> None:
        """Declare a measured input. In expressions, `name` is its value now and `name(x)` at time x.

        Args:
            name: Its name.
            times: Increasing times.
            values: The value at each time.
            interpolation: "step" holds each value until the next time; "linear" joins them.
            period: Repeat the table with this period. Without one, the end values hold outside it.
        """
        self._check_free(name, "table")
        self._parts.tables[name] = arguments.as_table(name, times, values, interpolation, period)
        self._derived.clear()

    def add_reaction(
        self,
        equation: str,
        rate: float | str | Expr | Sequence[float | str | Expr] | None = None,
        *,
        propensity: Law | Sequence[Law] | None = None,
        lifetime: Any = None,
        clock: Any = None,
        delay: Any = None,
        stages: Sequence[tuple[Any, str]] | None = None,
        consume: str = "initiation",
        on_shortage: str = "error",
        in_flight: ArrayLike | Mapping[int, ArrayLike] | None = None,
        reads: Iterable[str] | None = None,
        breakpoints: ArrayLike | None = None,
        integral: Callable[..., float] | None = None,
        name: str | None = None,
        outcomes: Mapping[str, float | str | Expr] | None = None,
        immediate: bool = False,
        priority: float | str | Expr | None = None,
        weight: float | str | Expr | None = None,
        assign: Mapping[str, float | str | Expr] | None = None,
        draw: Mapping[str, float | str | Expr] | None = None,
    ) -> None:
        """Add a reaction, with exactly one of `rate`, `propensity`, `lifetime` and `immediate`.

        Args:
            equation: Such as `"2 A + B -> C"` or `"0 -> A"`. With `<->`, give the rate or propensity
                as (forward, reverse); a `name` becomes `name.forward` and `name.reverse`.
            rate: A stochastic mass-action constant, as a number or an expression. The propensity is
                rate · ∏ C(x_i, ν_i), so `2 A` gives rate · A(A − 1)/2. With `age(A)` in it, each
                molecule of A reacts at the rate for its own age.
            propensity: The whole of a_k: an expression, or a Python callable `f(state, t)`.
            lifetime: Gives each molecule of the one reactant its own clock from its birth. It takes
                what `delay` takes.
            clock: A `Clock` whose gaps replace those of the channel's unit Poisson process.
            delay: The time from initiation to completion: a number, an expression (evaluated just
                before the initiation), a `scipy.stats` distribution or a `Clock`.
            stages: Several completions, as (wait, products) pairs. Each wait counts from the stage
                before. Products that no stage names arrive at initiation.
            consume: "initiation": all reactants leave at once and all products arrive at completion
                (the paper's ICD). "completion": the net change happens at completion (CD).
            on_shortage: With `consume="completion"`, whether a completion that finds too few
                molecules is an "error" or a "skip".
            in_flight: The times left to completions that are under way at the start; with `stages`,
                a mapping from the stage (counted from 0) to such times. The initial counts are
                taken as given.
            reads: For a callable: every species, parameter and variable that it reads, and "t" for time.
            breakpoints: For a callable: the times at which it jumps or has a kink.
            integral: For a callable: `F(state, start, end)`, its integral over time at a fixed state.
            name: The name in traces and errors; by default, the equation.
            outcomes: Further products, each written as a side of an equation, with their weights. One
                is chosen in proportion when the products arrive.
            immediate: Fire in no time, for as long as the reactants are there and `weight` is above 0.
            priority: Among immediate reactions, the highest goes first. It is 0 by default.
            weight: Immediate reactions of equal priority are chosen in proportion to it; 1 by default.
            assign: New values of counts, parameters and variables, set when the products arrive. They are
                computed after the equation's change, and can draw random numbers: `"X + poisson(3)"`.
            draw: Names for values that are drawn once for each event, for `assign` to read.
        """
        reactants, products, reversible = parse_equation(equation)
        given = {
            "rate": rate,
            "propensity": propensity,
            "lifetime": lifetime,
            "clock": clock,
            "delay": delay,
            "stages": stages,
            "consume": None if consume == "initiation" else consume,
            "on_shortage": None if on_shortage == "error" else on_shortage,
            "in_flight": in_flight,
            "reads": reads,
            "breakpoints": breakpoints,
            "integral": integral,
            "outcomes": outcomes,
            "immediate": bool(immediate) or None,
            "priority": priority,
            "weight": weight,
            "assign": assign,
            "draw": draw,
        }
        options = {option: value for option, value in given.items() if value is not None}
        channels = [(name, reactants, products, options)]
        if reversible:
            forward, reverse = split_reversible(equation, options)
            channels = [
                (name and f"{name}.forward", reactants, products, forward),
                (name and f"{name}.reverse", products, reactants, reverse),
            ]
        made: dict[str, Reaction] = {}
        for label, left, right, chosen in channels:
            label = self._event_name(label, format_equation(left, right), made)
            made[label] = make_reaction(label, left, right, chosen)
        self._parts.reactions.update(made)
        self._derived.clear()

    def add_trigger(
        self,
        condition: str | Expr,
        assign: Mapping[str, float | str | Expr] | None = None,
        *,
        stop: bool = False,
        delay: Any = None,
        priority: float | str | Expr | None = None,
        fire_at_start: bool = True,
        persistent: bool = True,
        values_at: str = "execution",
        name: str | None = None,
        draw: Mapping[str, float | str | Expr] | None = None,
    ) -> None:
        """Act each time that `condition` turns from false to true, at the exact time.

        Args:
            condition: An expression in the time, counts, parameters and variables.
            assign: New values of any of those but the time. All are computed before any is assigned.
            stop: End the run after the assignments. `Result.stop_times` reports when.
            delay: The wait before acting; it takes what a reaction's `delay` takes.
            priority: Among triggers that act at one time, the highest goes first and equal ones go
                in random order, as in SBML. Those without one go last, in the order of addition.
            fire_at_start: Whether a condition that is true at the start counts as turning true.
            persistent: If false, the action is dropped when the condition turns false before it.
            values_at: Compute the new values at "execution", or when the condition turns: "trigger".
            name: The name in traces and errors; by default, the condition.
            draw: Names for values that are drawn once for each action, as in `{"n": "binomial(X, 0.5)"}`,
                for `assign` to read. `assign` can also draw by itself.
        """
        test = arguments.as_expression(condition, "a trigger's condition")
        name = self._event_name(name, str(test), ())
        what = f"trigger {name!r}"
        self._parts.triggers[name] = Trigger(
            name,
            test,
            arguments.as_formulas(assign, what, "assign"),
            None if delay is None else arguments.as_wait(delay, f"{what}: delay"),
            None if priority is None else arguments.as_expression(priority, f"{what}: priority"),
            bool(stop),
            bool(fire_at_start),
            bool(persistent),
            arguments.as_choice(values_at, f"{what}: values_at", "execution", "trigger"),
            arguments.as_formulas(draw, what, "draw"),
        )
        self._derived.clear()

    def set_ages(self, species: str, ages: ArrayLike) -> None:
        """Say how old the initial molecules are, for a lifetime or `age(...)`; otherwise they are newborn.

        Args:
            species: Its name.
            ages: One age for all, or one for each molecule. A molecule's lifetimes are drawn given
                that it has lived that long.
        """
        if species not in self.species:
            raise ModelError(
                f"ages are given for the unknown species {species!r}. {suggest(species, self.species)}"
            )
        one = not isinstance(ages, Iterable) or getattr(ages, "ndim", 1) == 0
        checked = arguments.as_numbers([ages] if one else ages, f"the ages of {species}", least=0)
        self._parts.ages[species] = checked[0] if one else checked
        self._derived.clear()

    def include(
        self,
        other: "Model",
        prefix: str | None = None,
        share: Mapping[str, str] | Iterable[str] | None = None,
    ) -> None:
        """Add a copy of everything in `other`, which is left untouched.

        Args:
            other: The model to include. Its reactions keep its volume, or take this model's if it
                has none. The stricter of the two tolerances applies.
            prefix: `other`'s names become `prefix.name`.
            share: Names of `other` that stand for this model's: a mapping from its name to ours, or
                a list of names that are the same in both. Ours keep their values and
                derivatives; any that this model lacks is added without the prefix.
        """
        if not isinstance(other, Model):
            raise ModelError(f"include was given {other!r}. Give a Model; load_model reads one from a file.")
        self._parts.update(included(self._parts, other._parts, other.volume, prefix, share, self.volume))
        self.tolerance = min(self.tolerance, other.tolerance)

    def include_graph(self, graph: "nx.Graph", node: "Model", edge: "Model | None" = None) -> None:
        """Put a copy of `node` on each node of a networkx graph, and of `edge` on each edge.

        The species `I` of node 7 is `node.7.I`. `I` itself becomes an observable, the total over the nodes,
        and such totals are recorded by default. Parameters are shared, and this model's values win; but a
        copy has its own of any that its events assign. Names that neither model declares are this model's.

        Args:
            graph: An undirected edge gets a copy each way. An attribute of a node or an edge sets the
                count or parameter of that name there.
            node: The model of one node.
            edge: The model of one edge. It calls what its ends have `source.I` and `target.S`, and need
                not declare those.
        """
        edge = Model() if edge is None else edge
        for role, other in (("node", node), ("edge", edge)):
            if not isinstance(other, Model):
                raise ModelError(f"include_graph was given {role}={other!r:.80}. Give a Model.")
        guests = [(other._parts, other.volume) for other in (node, edge)]
        with collector_paused():
            self._parts.update(spread(self._parts, self.volume, graph, *guests))
        self.tolerance = min(self.tolerance, node.tolerance, edge.tolerance)

    def copy(self, name: str | None = None) -> "Model":
        """An independent model with the same content."""
        twin = Model(self.name if name is None else name, volume=self.volume, tolerance=self.tolerance)
        twin._parts.update(self._parts)
        twin._reopening = self._reopening
        return twin

    def dependency_graph(self) -> "nx.DiGraph":
        """A graph with an edge from each reaction to those whose propensity it can change.

        Nodes are reaction names. An edge's `species` attribute lists the counts, variables and assigned
        parameters that carry it. An immediate reaction depends on its reactants, weight and priority.
        """
        return reaction_graph(Resolver(self._parts, self.volume))

    def __repr__(self) -> str:
        return display.as_text(self.name, self._parts, self.volume)

    def _repr_html_(self) -> str:
        return display.as_html(self.name, self._parts, self.volume)

    def __copy__(self) -> "Model":
        return self.copy()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_derived": {}}

    def _opened(self, parameters: Any, initial: Any, sweep: Any = None) -> "Model":
        """The model for a run with these overrides: itself, unless they set what a file's reader built in."""
        if self._reopening is None:
            return self
        sizes, concentrations, read = self._reopening
        opened = {own for own in concentrations if hasattr(initial, "keys") and own in initial}
        for given in (parameters, sweep):
            for own in (own for own in sizes if hasattr(given, "keys") and own in given):
                values = arguments.as_numbers(given[own] if given is sweep else [given[own]], f"size {own!r}")
                if min(values, default=1) <= 0:
                    raise ModelError(
                        f"compartment {own!r} is given the size {min(values)}. Give one above 0."
                    )
                opened |= {own} - set(self._parts.symbols())
        if not opened:
            return self
        key = frozenset(opened)
        if key not in self._derived:
            twin = self._derived[key] = Model(self.name, volume=self.volume, tolerance=self.tolerance)
            twin._parts = parts = read(key)
            for kind, entries in vars(self._parts).items():  # What was added after loading.
                if kind in ("species", "parameters", "variables", "observables", "tables"):
                    entries = {own: entry for own, entry in entries.items() if not parts.kind_of(own)}
                elif kind in ("reactions", "triggers", "amounts", "derivatives"):
                    known = getattr(parts, kind).keys() | (opened if kind == "amounts" else set())
                    entries = {own: entry for own, entry in entries.items() if own not in known}
                getattr(parts, kind).update(entries)
        return self._derived[key]

    def _derive(self, build: Callable[["Model"], T]) -> T:
        """`build(self)`, kept until the model changes."""
        if build not in self._derived:
            self._derived[build] = build(self)
        return self._derived[build]

    def _declare(
        self,
        kind: str,
        target: dict[str, Any],
        mapping: Mapping[str, Any] | None,
        named: dict[str, Any],
        check: Callable[[Any, str], float],
    ) -> None:
        mapping = as_mapping(mapping, f"the {kind} argument", "Use keywords, as in A=0, or a mapping.")
        checked: dict[str, Any] = {}
        for name, value in (*mapping.items(), *named.items()):
            self._check_free(name, kind)
            if name in checked:
                raise ModelError(f"{kind} {name!r} is given twice. Give it once.")
            what = f"{kind} {name!r}"
            if isinstance(value := scalar(value), str | Expr):
                value = arguments.as_expression(value, what)
                value = value.value if value.op == "number" else value
            checked[name] = value if isinstance(value, Expr) else check(value, what)
        target.update(checked)
        self._derived.clear()

    def _check_free(self, name: str, kind: str) -> None:
        if taken := self._parts.kind_of(arguments.as_name(name, kind)):
            other = ", or pass parameters= or initial= to a run to change its value" * (
                taken == kind and kind in ("species", "parameter", "variable")
            )
            raise ModelError(
                f"the {kind} {name!r} has the name of an existing {taken}. Choose another name{other}."
            )

    def _event_name(self, name: str | None, default: str, reserved: Iterable[str]) -> str:
        if name is None:
            name, repeat = default, 1
            while self._parts.has_event(name) or name in reserved:
                repeat += 1
                name = f"{default} ({repeat})"
        elif not isinstance(name, str) or not name:
            raise ModelError(f"{name!r} cannot name {default!r}. Give some text.")
        elif self._parts.has_event(name):
            raise ModelError(f"there is already a reaction or trigger named {name!r}. Choose another name.")
        return name
