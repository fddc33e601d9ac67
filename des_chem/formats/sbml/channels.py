"""The channels that a kinetic law stands for, with a note of each judgement that was made."""

from collections import Counter

from des_chem.errors import ModelError
from des_chem.expressions.tree import ONE, ZERO, Expr, apply, name, number
from des_chem.formats.reading import Judgement
from des_chem.formats.sbml.algebra import Algebra, combined, quotient
from des_chem.formats.sbml.equations import reversed_sides
from des_chem.formats.sbml.gathering import Gatherer
from des_chem.formats.sbml.net_law import NetLaw
from des_chem.model.equation import format_side
from des_chem.model.parts import Reaction, Side
from des_chem.wording import quoted


class Interpreter:
    """Reads the laws of one model as a jump process.

    Wherever a law is already a sound propensity its value keeps every bit, and so seeds keep their paths.
    """

    def __init__(self, algebra: Algebra, unit: Expr, judgements: list[Judgement]) -> None:
        self.algebra = algebra
        self.unit = unit
        self.judgements = judgements
        self.fallen: dict[str, tuple[str, ...]] = {}  # By reaction, each X whose X^n became X·(X − 1)·….
        self.gathered = Gatherer(algebra).gathered
        self._order = {own: index for index, own in enumerate(algebra.starts)}
        self._defined: dict[Expr, Expr] = {}
        self._poles: dict[Expr, bool] = {}

    def scaled(self, rate: Expr) -> Expr:
        """A rate in the file's units, in molecules."""
        return rate if self.unit == ONE else apply("mul", rate, self.unit)

    def directions(
        self, reaction: str, net: NetLaw, reversible: bool, split: bool
    ) -> tuple[list[Reaction], list[Reaction]]:
        """The channels of a reaction, and the one that it needs if its law can turn negative."""
        sides, back = net.sides, reversed_sides(net.sides)
        rates = net.split(reversible) or (net.split_anyhow() if split else None)
        if split and not rates:
            raise ModelError(
                f"laws asks to split reaction {reaction!r}, but its law {str(net.law)[:80]} is no "
                "difference. Leave it out of laws."
            )
        if rates:
            flag = "" if reversible or split else ", though it is flagged irreversible"
            self._judge(reaction, "split in two", f"forward − reverse, so two channels{flag}")
            forward, reverse = (
                self._counted(reaction, self.scaled(rate), side[0])
                for rate, side in zip(rates, (sides, back), strict=True)
            )
            return [
                self._direction(reaction, ".forward", sides, self._net_of(forward, reverse)),
                self._direction(reaction, ".reverse", back, self._net_of(reverse, forward)),
            ], []
        law = self._counted(reaction, self.scaled(net.law), sides[0])
        if not self.algebra.may_be_negative(law):
            return [self._direction(reaction, "", sides, law)], []
        if capacity := net.capacity():
            detail = f"one channel that fills the capacity {str(capacity)[:60]}; past it, it runs backwards"
            self._judge(reaction, "read as filling a capacity", detail)
        else:
            self._judge(reaction, "run backwards if negative", "one channel, run backwards while negative")
        forward, backward = self._part(law, 1), self._part(law, -1)
        return [self._direction(reaction, "", sides, forward)], [
            Reaction(f"{reaction}.backward", *back, propensity=self._guarded(backward, back[0])[0])
        ]

    def _judge(self, reaction: str, kind: str, detail: str) -> None:
        if (judgement := Judgement(reaction, kind, detail)) not in self.judgements[-4:]:
            self.judgements.append(judgement)

    def _direction(self, reaction: str, suffix: str, sides: tuple[Side, Side], law: Expr) -> Reaction:
        law, missing = self._guarded(law, sides[0])
        if missing:
            detail = f"{reaction + suffix} is 0 without {format_side(missing)}, though its law is not"
            self._judge(reaction, "stopped without reactants", detail)
        return Reaction(reaction + suffix, *sides, propensity=law)

    def _counted(self, reaction: str, law: Expr, reactants: Side) -> Expr:
        """`law` with X^n as X·(X − 1)·…, where n molecules of X react, and with a value at counts of 0."""
        law, changed = self.gathered(law), []
        for species, molecules in reactants:
            if molecules > 1 and (falling := self._falling(law, name(species), molecules)):
                law = falling
                self.fallen[reaction] = (*self.fallen.get(reaction, ()), species)
                changed.append(f"{species}^{molecules}")
        if changed:
            detail = f"{quoted(changed)} counts distinct molecules, as X*(X - 1)*…"
            self._judge(reaction, "with X^n as X*(X - 1)*…", detail)
        return self.defined(reaction, law)

    def defined(self, owner: str, law: Expr) -> Expr:
        """A kinetic law or a rate rule, with a value at counts of 0."""
        if (defined := self._made_defined(law)) != law:
            detail = "where a count of 0 makes it 0/0, it takes its limit, or else 0"
            self._judge(owner, "defined at 0/0", detail)
        return defined

    def _falling(self, law: Expr, count: Expr, molecules: int) -> Expr | None:
        algebra = self.algebra
        above, below = algebra.factors(law)
        others = [factor for factor in above if count.value not in algebra.reads(factor)]
        own = [algebra.meaning(factor) for factor in above if factor not in others]
        if any(count.value in algebra.reads(factor) for factor in below):
            return None
        if len(own) == molecules and set(own) == {count}:
            fewer = [apply("add", count, number(-taken)) for taken in range(1, molecules)]
            return quotient([*others, count, *fewer], below)
        if len(own) != 1 or own[0].op not in ("add", "piecewise"):
            return None
        args = list(own[0].args)
        for place in range(0, len(args), 1 if own[0].op == "add" else 2):
            if args[place] != ZERO:
                if not (falling := self._falling(args[place], count, molecules)):
                    return None
                args[place] = falling
        return quotient([*others, Expr(own[0].op, tuple(args))], below)

    def _net_of(self, own: Expr, opposite: Expr) -> Expr:
        """One direction of a net law. A rate that turns negative counts towards the other direction."""
        own = self._part(own, 1) if self.algebra.may_be_negative(own) else own
        if self.algebra.may_be_negative(opposite):
            return apply("add", self._in_running_order(own), self._part(opposite, -1))
        return own

    def _part(self, law: Expr, sign: int) -> Expr:
        """max(sign · law, 0), taken of one factor where that will do, so that the others stay in sight."""

        def clipped(written: Expr) -> Expr:
            node = self.algebra.meaning(written)
            if node.op in ("mul", "div"):
                places = [i for i, arg in enumerate(node.args) if self.algebra.range(arg).low < 0]
                if len(places) == 1 and (node.op == "mul" or places == [0]):
                    [place] = places
                    return Expr(
                        node.op, (*node.args[:place], clipped(node.args[place]), *node.args[place + 1 :])
                    )
            return apply("max", written if sign > 0 else apply("neg", written), ZERO)

        return clipped(self._in_running_order(law))

    def _guarded(self, law: Expr, reactants: Side) -> tuple[Expr, Side]:
        """`law`, made 0 without its reactants, and those for which it was not."""
        missing = tuple(term for term in reactants if not self.algebra.vanishes(law, *term))
        if not missing:
            return law, ()
        tests = [apply("ge", name(species), number(molecules)) for species, molecules in missing]
        if self.algebra.reads_time(law) and not self._has_pole(law):  # The function of time stays apart.
            return apply("mul", law, *tests), missing
        return apply("piecewise", self._in_running_order(law), combined("and", tests), ZERO), missing

    def _in_running_order(self, law: Expr) -> Expr:
        """Engines multiply mass action as constants · first count · second count. So does the result."""
        algebra = self.algebra
        above: list[Expr] = []
        below: list[Expr] = []

        def collect(written: Expr) -> None:
            node = algebra.meaning(written)
            if node.op == "div":
                collect(node.args[0])
                below.append(node.args[1])
            elif node.op == "mul":
                for arg in node.args:
                    collect(arg)
            elif node.op == "pow" and node.args[1] == number(2) and place(node.args[0]):
                above.extend([node.args[0]] * 2)
            else:
                above.append(node)

        def place(node: Expr) -> tuple[bool, int] | None:
            offset = node.op == "add" and len(node.args) == 2 and node.args[1].op == "number"
            count = node.args[0] if offset else node
            return (offset, self._order[count.value]) if count.value in algebra.species else None

        collect(law)
        counts = sorted(filter(place, above), key=lambda node: place(node) or ())
        constants = [node for node in above if not place(node) and node != ONE]
        if len(counts) > 2 or algebra.reads_time(law) or any(map(algebra.counts_in, constants + below)):
            return law
        if len(counts) == 2 and counts[0].op == "add":
            return law
        return apply("mul", quotient(constants, below), *counts)

    def _has_pole(self, written: Expr) -> bool:
        """Whether some counts can make `written` divide by zero, or take its logarithm."""
        if written not in self._poles:
            algebra, node = self.algebra, self.algebra.meaning(written)
            self._poles[written] = bool(algebra.counts_in(node)) and (
                any(map(self._has_pole, node.args)) or self._divides_by_zero(node)
            )
        return self._poles[written]

    def _divides_by_zero(self, node: Expr) -> bool:
        algebra = self.algebra
        is_inverse = node.op == "pow" and algebra.range(node.args[1]).high < 0
        if not is_inverse and node.op not in ("div", "log", "log2", "log10"):
            return False
        divisor = node.args[node.op == "div"]
        return bool(algebra.counts_in(divisor)) and algebra.range(divisor).holds_zero()

    def _made_defined(self, written: Expr) -> Expr:
        """`written` without 0/0: a count cancels where it can, and otherwise a factor of 0 gives 0."""
        if not self._has_pole(written):
            return written
        if written not in self._defined:
            node = self.algebra.meaning(written)
            defined = self._defined_product(node) if node.op in ("mul", "div") else self._defined_inside(node)
            self._defined[written] = written if defined == node else defined
        return self._defined[written]

    def _defined_inside(self, node: Expr) -> Expr:
        return Expr(node.op, tuple(map(self._made_defined, node.args)), node.value)

    def _defined_product(self, node: Expr) -> Expr:
        algebra = self.algebra
        above, below = map(Counter, algebra.factors(node))
        shared = Counter({factor: n for factor, n in (above & below).items() if self._may_run_out(factor)})
        if shared:
            limit = self._made_defined(quotient((above - shared).elements(), (below - shared).elements()))
            return apply("piecewise", limit, _any_zero(list(shared)), self._defined_inside(node))
        for factor in above:
            if spread := self._spread(factor, above, below):
                return apply("piecewise", *spread, self._defined_inside(node))
        defined = self._defined_inside(node)
        infinite = any(map(self._has_pole, above)) or any(
            self._divides_by_zero(apply("div", ONE, factor)) for factor in below
        )
        zeros = [self._made_defined(factor) for factor in above if self._may_run_out(factor)]
        if not (infinite and zeros):
            return defined
        plain = not any(map(self._has_pole, above)) and all(algebra.range(d).low >= 0 for d in below)
        if plain and algebra.reads_time(node):  # The function of time stays apart.
            return self._padded(node, _any_zero(zeros))
        return apply("piecewise", ZERO, _any_zero(zeros), defined)

    def _padded(self, written: Expr, test: Expr) -> Expr:
        """A product, with `test` added to each divisor that may be 0."""
        node = self.algebra.meaning(written)
        if not self._has_pole(node):
            return written
        if node.op == "mul":
            return Expr("mul", tuple(self._padded(arg, test) for arg in node.args))
        if node.op != "div":
            return apply("piecewise", ZERO, test, written)
        divisor = self._made_defined(node.args[1])
        padded = Expr("add", (divisor, test)) if self._divides_by_zero(node) else divisor
        return apply("div", self._padded(node.args[0], test), padded)

    def _spread(self, factor: Expr, above: Counter[Expr], below: Counter[Expr]) -> tuple[Expr, Expr] | None:
        """The limit of a product like A·(1 − B/A), in which a count cancels term by term, and its test."""
        algebra, node = self.algebra, self.algebra.meaning(factor)
        if node.op != "add" or above[factor] > 1:
            return None
        shared = [d for term in node.args for d in algebra.factors(term)[1] if d in above]
        if not (shared := list(dict.fromkeys(filter(self._may_run_out, shared)))):
            return None
        others = [other for other in above.elements() if other != factor]
        terms = [self._made_defined(quotient([*others, term], below.elements())) for term in node.args]
        return apply("add", *terms), _any_zero(shared)

    def _may_run_out(self, factor: Expr) -> bool:
        algebra = self.algebra
        varies = bool(algebra.counts_in(factor)) and not algebra.reads_time(factor)
        return varies and algebra.range(factor).holds_zero()


def _any_zero(factors: list[Expr]) -> Expr:
    return combined("or", [apply("eq", factor, ZERO) for factor in factors])
