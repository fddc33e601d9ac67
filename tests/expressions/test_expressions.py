import math

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import des_chem as dc
from des_chem.expressions.functions import ARITY
from des_chem.expressions.parser import parse
from des_chem.expressions.tree import number
from tests.models import build


def values(text, x=0.0, y=0.0):
    """`text` as an observable, an initial value, and in each engine, which is four evaluators."""
    model = build({}, x=x, y=y, start=text, isnan=0, value=0)
    model.add_observable("seen", text)
    model.add_trigger("true", {"isnan": "seen != seen", "value": "piecewise(seen, seen == seen, 0)"})
    found = []
    for engine in ("simpy", "compiled"):
        result = dc.simulate(model, [0], record=["seen", "start", "isnan", "value"], engine=engine)
        found.append(math.nan if result["isnan"] else result["value"].item())
    return [*found, result["start"].item(), result["seen"].item()]


@pytest.mark.parametrize(
    ("text", "value"),
    {
        "2^3^2": 512, "-2**2": -4, "2^-1*4": 2, "8/4/2": 1, "8/4*2": 4, "8 - 4 - 2": 2, "2*7 % 4": 2,
        "-7 % 4": 1, "mod(7, -4)": -1, "rem(-7, 4)": -3, "rem(7, -4)": 3, "quotient(-7, 2)": -3,
        "1 < 2 < 2": 0, "3 > 2 > 1": 1, "1 or 0 and 0": 1, "not 1 == 2": 1, "!0 + 1": 2, "1 && 0 || 1": 1,
        "xor(1, 2, 3)": 1, "piecewise(1, 0, 2, 1, 3, 1, 4)": 2, "piecewise(1, 0)": math.nan, "1/0": math.inf,
        "0/0": math.nan, "log(0)": -math.inf, "(-8)^(1/3)": math.nan, "10^400": math.inf, "factorial(5)": 120,
        "min(3, 1, 2)": 1, "max(1, nan)": math.nan, ".5e1 + 1.": 6, "ln(exp(2))": 2, "cos(pi)": -1,
    }.items(),
)  # fmt: skip
def test_meaning(text, value):
    assert values(text) == pytest.approx([value] * 4, nan_ok=True)


@pytest.mark.parametrize("name", [n for n, arity in ARITY.items() if arity == (1, 1) and n != "factorial"])
def test_functions_against_numpy(name):
    for x in (-30, -1.5, -1e-20, 1e-9, 4e-4, 6e-4, 0.4, 1, 1 + 1e-9, 1e200):
        with np.errstate(all="ignore"):
            expected = getattr(np, name)(float(x))
        assert values(f"{name}(x)", x) == pytest.approx([expected] * 4, rel=1e-11, abs=0, nan_ok=True), x


def _compound(inner):
    operators = st.sampled_from(["+", "-", "*", "/", "^", "%", "<", "<=", ">", "==", "!=", " and ", " or "])
    calls = st.sampled_from(list(ARITY)).flatmap(
        lambda name: st.lists(inner, min_size=ARITY[name][0], max_size=min(ARITY[name][1], 4)).map(
            lambda args: f"{name}({', '.join(args)})"
        )
    )
    joined = st.tuples(inner, operators, inner).map("".join)
    wrapped = st.builds(str.format, st.sampled_from(["({})", "-{}", "(not {})", "!{}"]), inner)
    return joined | joined.map("({})".format) | wrapped | calls


texts = st.recursive(
    st.sampled_from(["x", "y", "0", "1", "2", "0.5", "1e-7", "1e22"]), _compound, max_leaves=10
)


@settings(max_examples=200)
@given(texts)
def test_printing_and_parsing_again_gives_the_same_tree(text):
    assert parse(str(parse(text))) == parse(text)


@settings(max_examples=80)
@given(texts, *[st.sampled_from([0.0, -0.0, 1.0, -2.5, 3.0, math.inf])] * 2)
def test_both_engines_compute_the_same_bits(text, x, y):
    assert len({repr(value) for value in values(text, x, y)[:3]}) == 1


@settings(max_examples=200)
@given(st.text("ab1.e+-*/^()<=!&|, %é\n\0", max_size=12))
def test_any_text_parses_or_is_refused_with_the_place(text):
    try:
        assert parse(str(parse(text))) == parse(text)
    except dc.ModelError as error:
        assert "column" in str(error)


@given(st.floats(-1e6, 1e6), st.floats(1e-3, 1e3), st.integers(1, 999))
@settings(max_examples=30)
def test_a_remainder_never_has_the_wrong_sign(x, period, turns):
    assert min(values("min(mod(x, y), -mod(x, -y), rem(abs(x), y))", turns * period, period)) >= 0
    assert values("mod(x, y)", round(x), turns) == [round(x) % turns] * 4


def test_a_long_sum_is_no_deep_expression():
    assert values(" + ".join(["x"] * 3000), 1) == [3000] * 4


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [4, 4, 4, 8, 8, 8]),
        ({"interpolation": "linear"}, [4, 4, 6, 8, 8, 8]),
        ({"period": 4}, [8, 4, 4, 8, 8, 4]),
        ({"interpolation": "linear", "period": 4}, [6, 4, 6, 8, 6, 4]),
    ],
)
def test_tables(options, expected):
    model = dc.Model()
    model.add_table("input", [1, 3], [4, 8], **options)
    model.add_observable("seen", "input")
    assert dc.simulate(model, np.arange(6))["seen"].tolist() == expected


@settings(max_examples=40)
@given(st.integers(-(2**70), 2**70), st.integers(-(2**40), 2**40).filter(bool))
@example(10**17, 3)
@example(-(10**17), 17)
@example(10**17, 10**10 + 1)
def test_remainders_and_quotients_of_large_numbers_are_exact(x, y):
    x = int(float(x))
    rem = int(math.fmod(x, y))
    assert values("mod(x, y)", x, y) == [x % y] * 4
    assert values("rem(x, y)", x, y) == [rem] * 4
    if abs(x // y) < 2**52 or (x, y) == (-(10**17), 17):
        assert values("quotient(x, y)", x, y) == [(x - rem) // y] * 4


def test_a_negative_zero_does_not_take_the_place_of_zero():
    number.cache_clear()
    assert (str(number(-0.0)), str(number(0.0))) == ("0", "0")
