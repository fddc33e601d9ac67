"""What cannot be simulated exactly is refused, with the element's id."""

import pytest

import des_chem as dc
from tests.formats.documents import (
    compartment,
    event,
    function,
    initial,
    mathml,
    parameter,
    rate_rule,
    reaction,
    rule,
    sbml,
    species,
)

A = species("A", 5)
X = parameter("x", 1, constant=False)
DISTRIB = 'xmlns:distrib="http://www.sbml.org/sbml/level3/version1/distrib/version1" distrib:required="true"'
DRAW = '<annotation><distribution xmlns="http://sbml.org/annotations/distribution"/></annotation>'
DOUBLING = [function("f0", "x, x + x")] + [
    function(f"f{n}", f"x, f{n - 1}(x) * f{n - 1}(x + 1)") for n in range(1, 60)
]


def nested(depth):
    return mathml("x").replace("<ci> x </ci>", "<apply><sin/>" * depth + "<ci>x</ci>" + "</apply>" * depth)


CASES = {
    "rate rule for 'n' changes a stoichiometry": sbml(A, reaction("n A ->", "A"), rate_rule("n", "1")),
    "rate rule for 'k' sets parameter 'k', which is constant": sbml(parameter("k", 1), rate_rule("k", "1")),
    "rate rule for 'x' sets 'x', which an assignment rule": sbml(X, rule("x", "1"), rate_rule("x", "1")),
    "assignment rule for 'x' sets 'x', which a rate rule": sbml(X, rate_rule("x", "1"), rule("x", "1")),
    "changes species 'A', which is constant or set by a rule": sbml(
        A, rate_rule("A", "1"), reaction("A ->", "1")
    ),
    "conversion factor for 'A' that changes": sbml(
        A, X, rate_rule("x", "1"), reaction("A ->", "A"), model='conversionFactor="x"'
    ),
    "parameter 'x' has no initial value": sbml(parameter("x", constant=False), rate_rule("x", "1")),
    r"circle: rateOf\(x\) -> rateOf\(x\)": sbml(X, rate_rule("x", "rateOf(x)")),
    "algebraic rule 'sum'": sbml(X, '<algebraicRule id="sum">{x - 1}</algebraicRule>'),
    "reaction 'r': it uses the delay symbol": sbml(A, reaction("A ->", "delay(A, 1)")),
    "event 'e'.* function 'f'.* delay symbol": sbml(
        X, function("f", "y, delay(y, 1)"), event("f(x) > 1", {"x": 1})
    ),
    r"rateOf\(x\) needs the derivative of parameter 'x'": sbml(
        A, X, rule("x", "time"), reaction("A ->", "rateOf(x)")
    ),
    r"reaction 'r': it takes rateOf of 2 \* A": sbml(
        A, function("f", "y, rateOf(y)"), reaction("A ->", "f(2 * A)")
    ),
    "reaction 'r' is a fast reaction": sbml(A, reaction("A ->", "A", fast=True), version=1),
    "reaction 'r' has the fractional stoichiometry 1.5 for 'A'": sbml(A, reaction("1.5 A ->", "A")),
    "fractional stoichiometry 0.5 for 'A', with its conversion factor": sbml(
        A, parameter("c", 0.5), reaction("A ->", "A"), model='conversionFactor="c"'
    ),
    "reaction 'r' takes the stoichiometry of 'A' from the formula": sbml(
        A, reaction("n A ->", "A"), rule("n", "time")
    ),
    "reaction 'r' has a stoichiometry .* that changes": sbml(
        A, reaction("n A ->", "A"), event("time > 1", {"n": 2})
    ),
    "reaction 'r' gives no stoichiometry for 'A'": sbml(A, reaction("A ->", "A")).replace(
        'stoichiometry="1"', 'stoichiometry="NaN"'
    ),
    "package http://example.org/new": sbml(A, root='xmlns:new="http://example.org/new" new:required="true"'),
    "package .*/qual/": sbml(A, root=DISTRIB.replace("distrib", "qual")),
    "assignment to 'x': it calls normal, which draws": sbml(X, initial("x", "normal(0, 1)"), root=DISTRIB),
    "function 'f' is annotated as a random draw": sbml(
        X, function("f", "y, y").replace(">{", f">{DRAW}{{"), initial("x", "f(1)")
    ),
    "reaction 'r' has no kinetic law": sbml(A, reaction("A ->", None)),
    "assignmentRule 'x'.* malformed <apply>": sbml(X, rule("x", "pi")).replace("<pi/>", "<apply/>"),
    "uses 'k', which the model does not define": sbml(A, reaction("A ->", "k")),
    "uses 't', which the model does not define": sbml(A, reaction("A ->", "t")),
    "function 'f', which has no definition": sbml(A, reaction("A ->", "f(A)")),
    "gives function 'f' 2 arguments": sbml(A, function("f", "y, y"), reaction("A ->", "f(A, A)")),
    "function 'f' calls itself": sbml(A, function("f", "y, f(y)"), reaction("A ->", "f(A)")),
    "unknown species 'B'": sbml(A, reaction("B ->", "1")),
    "species 'A' shares its id": sbml(A, parameter("A", 1)),
    "parameter 'k' has no initial value": sbml(A, parameter("k"), reaction("A ->", "k")),
    "species 'A' has no initial value": sbml(species("A"), reaction("A ->", "A")),
    "circle: x -> y -> x": sbml(X, parameter("y"), initial("x", "y"), initial("y", "x")),
    "circle: r -> r": sbml(A, reaction("A ->", "2 * r")),
    "circle: x -> x": sbml(A, X, rule("x", "x"), reaction("A <->", "x")),
    "sets parameter 'k', which is constant": sbml(parameter("k", 1), event("time > 1", {"k": 2})),
    "event 'e' sets 'x', which an assignment rule sets": sbml(X, rule("x", "1"), event("time > 1", {"x": 2})),
    "changes species 'A', which is constant": sbml(species("A", 1, constant=True), reaction("A ->", "1")),
    "'A' starts with the amount 0.36.*molecules_per_unit": sbml(species("A", 0.36), reaction("A ->", "A")),
    "'A' starts with the amount 1e-15.*molecules_per_unit": sbml(species("A", 1e-15), reaction("A ->", "A")),
    "'A' starts with -2 molecules": sbml(species("A", -2), reaction("A ->", "A")),
    "event 'e' gives species 'A' the amount 1e-12": sbml(
        A, reaction("A ->", "A"), event("time > 1", {"A": 1e-12})
    ),
    "event 'e' sets the concentration of 'A' while": sbml(
        compartment("cell", 1, constant=False),
        A,
        rate_rule("cell", "1"),
        event("time > 1", {"A": "2 * A"}, delay=1),
    ),
    "not valid SBML: line": sbml(A, parameter("k", "1,5")),
    "not valid SBML.*listOfReaction": sbml(A, reaction("A ->", "A")).replace(
        "listOfReactions", "listOfReaction"
    ),
    "Level 1": '<sbml xmlns="http://www.sbml.org/sbml/level1" level="1" version="2"><model/></sbml>',
    "reaction 'r': it is nested past the depth limit": sbml(A, X, reaction("A ->", nested(200))),
    r"reaction 'r' \(line \d+\) is nested past the depth limit": sbml(
        A, X, reaction("A ->", nested(100_000))
    ),
    "reaction 'r'.* 30,002 operands": sbml(
        A, reaction("A ->", mathml("A + A").replace("<plus/>", "<plus/>" + "<cn>1</cn>" * 30_000))
    ),
    "reaction 'r': function 'f59'.*past the limit": sbml(A, *DOUBLING, reaction("A ->", "f59(A)")),
    "limit of 20,000,000 terms": sbml(
        A, *DOUBLING, *(reaction("A ->", "f14(A)", f"r{n}") for n in range(200))
    ),
    "too long a chain": sbml(
        *(parameter(f"x{n}", 1, constant=False) for n in range(1001)),
        *(rule(f"x{n}", f"x{n + 1}") for n in range(1000)),
    ),
}


@pytest.mark.parametrize("message", CASES)
def test_refusal(message):
    with pytest.raises(dc.ModelError, match=message) as caught:
        dc.load_model(CASES[message])
    assert "\n" not in str(caught.value)


def test_a_package_that_is_not_required_is_ignored():
    text = sbml(A, root='xmlns:new="http://example.org/new" new:required="false"')
    assert dc.load_model(text).species == {"A": 5}


@pytest.mark.parametrize("unit", [0, -1, float("nan"), float("inf"), "600"])
def test_molecules_per_unit_is_a_positive_number(unit):
    with pytest.raises(dc.ModelError, match="molecules_per_unit is"):
        dc.load_model(sbml(A), molecules_per_unit=unit)


def test_a_count_that_overflows_names_the_remedy():
    with pytest.raises(dc.ModelError, match="smaller molecules_per_unit"):
        dc.load_model(sbml(A, reaction("A ->", "A")), molecules_per_unit=6.022e23)
