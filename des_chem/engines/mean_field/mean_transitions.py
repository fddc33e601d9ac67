"""The terms by which a flux changes the state: stoichiometry, and the means of outcomes and assignments."""

from collections import defaultdict
from collections.abc import Iterator

from des_chem.engines.mean_field import limit_laws
from des_chem.engines.mean_field.limit_laws import no_limit
from des_chem.engines.mean_field.mean_assignments import MeanAssignment, grows_with, increment
from des_chem.engines.mean_field.row_matrix import (
    RowMatrix,
    has_sign,
)
from des_chem.engines.mean_field.thresholds import value
from des_chem.expressions.tree import ONE, ZERO, Expr, apply, values_read
from des_chem.expressions.variables import held
from des_chem.model import Model
from des_chem.network.network import Transition, alternatives


class MeanTransitions(RowMatrix):
    """`reshaped` has the owner of each input whose effect on the state reads what that effect changes."""

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.assignments: list[MeanAssignment] = []
        self.reshaped: dict[int, str] = {}
        self._resets: list[tuple[str, int]] = []
        self._at_risk: set[int] = set()  # The counts that something may take below 0.

    def _add_flux(
        self,
        owner: str,
        flux: Expr,
        transition: Transition,
        own: int | None = None,
        source: int | None = None,
    ) -> None:
        """The terms of `transition`, at the rate `flux`. It takes its own molecule out of the store `own`."""
        if not (transition.outcomes or transition.assignment):
            return self._add_term(owner, flux, self._weights(transition, own))
        shares, factors = [ONE], []
        if transition.outcomes:
            factors = [held(weight) for weight in transition.outcomes.weights]
            shares = self._shares(owner, flux, [self._smooth(weight, owner) for weight in factors])
        for way, share in zip(alternatives(transition), shares, strict=True):
            self._add_term(owner, Expr("mul", (flux, share)), self._weights(way, own))
        for index, step in self._mean_steps(owner, transition):
            factors.append(step)
            drift = Expr("mul", (flux, self._smooth(step, owner)))
            if source is None and self.can_change(step) and limit_laws.can_be_undefined(step):
                drift = apply("piecewise", ZERO, apply("eq", flux, ZERO), drift)
            self._add_term(owner, drift, [(self.position[index], 1.0)])
            self._at_risk.update([index] * (index < len(self.network.species) and has_sign(step)))
            if store := self.stores.get(index):
                for row, part in ((store.births, step), (store.removals, apply("neg", step))):
                    gain = apply("max", self._smooth(part, owner), ZERO)
                    self._add_term(owner, Expr("mul", (flux, gain)), [(row, 1.0)])
        changed = self._changed_by(transition)
        if source is not None and any(not changed.isdisjoint(values_read(factor)) for factor in factors):
            self.reshaped[source] = owner

    def _weights(self, transition: Transition, own: int | None) -> list[tuple[int, float]]:
        weights = [(self.position[index], float(step)) for index, step in transition.change]
        if self.stores:
            steps = defaultdict(int, transition.change)
            if own is not None:
                steps[own] += 1
            if transition.begins is not None:
                steps[content := self._contents[transition.begins]] = 1
                weights.append((self.position[content], 1.0))
            for index, step in steps.items():
                if step and (store := self.stores.get(index)):
                    weights.append((store.births if step > 0 else store.removals, abs(step)))
        return weights

    def _shares(self, owner: str, flux: Expr, weights: list[Expr]) -> list[Expr]:
        total = Expr("add", (ZERO, *weights))
        is_zero = apply("eq", total, ZERO)
        if any(weight.op != "number" for weight in weights):
            least = apply("piecewise", apply("min", ZERO, *weights), apply("lt", ZERO, flux), ZERO)
            self._require(least, owner, "an outcome has the weight {value}. Make it 0 or more.")
            stuck = apply("neg", apply("mul", flux, is_zero))
            self._require(stuck, owner, "the weights of its outcomes are all zero. Keep one above 0.")
        return [apply("div", weight, apply("add", total, is_zero)) for weight in weights]

    def _mean_steps(self, owner: str, transition: Transition) -> Iterator[tuple[int, Expr]]:
        """What the assignments of one firing add on average."""
        if not transition.assignment:
            return
        self.assignments.append(assignment := MeanAssignment(transition.assignment, owner, self.new_value))
        for index in self._targets(transition):
            new, old = assignment.targets[index], value(index)
            step = increment(new, old, index < len(self.network.species))
            mean = assignment.mean(step or apply("add", new, apply("neg", old)))
            if not step or grows_with(mean, old):
                self._resets.append((owner, index))
            yield index, mean
        for average in assignment.averages:
            if self._moves(average.inputs):
                raise no_limit(
                    owner,
                    "it assigns a function of a draw and of the changing state that is no sum or product",
                    "Write the mean in its place",
                )

    def _check_resets(self) -> None:
        """A jump as large as its value stays random. Only linear equations still give the mean."""
        if not self._resets:
            return
        has_more = self.stores or self.network.immediates or self.network.needs_python
        is_plain = not (has_more or self.thresholds.levels or self.thresholds.stairs)
        for owner, index in self._resets[:1]:
            if not is_plain or any(self._degree(term.flux) > 1 for term in self.terms):
                raise no_limit(
                    owner,
                    f"each firing changes {self.network.names[index]!r} by as much as its whole value, at a "
                    "random time, and the model is not just linear rates",
                    "Let it add a step, or let a trigger make the change",
                )

    def _degree(self, node: Expr) -> int:
        """As a polynomial in what flows; 2 stands for anything above 1."""
        if not self.thresholds.flows(node):
            return 0
        degrees = list(map(self._degree, node.args))
        if node.op in ("value", "add", "neg", "piecewise") or (node.op == "div" and not degrees[1]):
            return max(degrees, default=1)
        return sum(degrees) if node.op == "mul" else 2
