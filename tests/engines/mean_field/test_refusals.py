"""What has no mean field, and what the solver cannot do."""

import _thread
import threading

import pytest
from scipy import stats

import des_chem as dc
from tests.engines.mean_field.building import births, model


class Tiring(dc.Clock):
    def next_gap(self, rng, state, t, history):
        return 1.0


def with_x(*reactions, **options):
    return model(
        {"X": 10, "Y": 0},
        *[(equation, {"name": "it", **given}) for equation, given in reactions[:1]],
        *reactions[1:],
        **options,
    )


def trigger(*others, **options):
    return with_x(triggers=[("t >= 1", {"name": "it", **options}), *others])


PAIRS, NOW = ("2 X -> Y", {"rate": 1}), {"immediate": True}
REFUSED = {
    "its delay is random": trigger(assign={"X": 1}, delay=dc.Gamma(2)),
    "next_gap": with_x(("X -> 0", {"rate": 1, "clock": Tiring()})),
    "no mean that is finite": with_x(
        ("X -> 0", {"rate": 1, "clock": dc.FromScipy(stats.pareto(0.8), mean=None)})
    ),
    "one exact value": with_x(("X -> 0", {"rate": "X == 1"})),
    "changes 'X' by as much as its whole value": with_x(("0 -> 0", {"rate": 1, "assign": {"X": 0}}), PAIRS),
    "changes 'V' by as much": with_x(
        ("0 -> X", {"propensity": "V", "assign": {"V": 0}}), variables=[("V", 0, 1)]
    ),
    "several draws": with_x(("0 -> 0", {"rate": 1, "assign": {"X": "X + max(poisson(1), poisson(2))"}})),
    "a draw and of the changing state": with_x(
        ("0 -> X", {"rate": 1, "assign": {"Y": "Y + min(poisson(1), X)"}})
    ),
    "weight or priority reads 'X'": with_x(("X -> Y", {**NOW, "weight": "X > 5"})),
    "uses up no reactant": with_x(("X -> X + Y", {**NOW, "weight": "t > 1"})),
    "as a catalyst": with_x(("X + Y -> Y", NOW), ("Y -> 0", NOW)),
    "whether there is any 'X'": with_x(("0 -> Y", {"rate": "X > 0"}), ("X + Y -> 0", NOW)),
    "an age that moves": with_x(("X -> 0", {"rate": "age(X) > t / 2"})),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_has_no_limit_is_refused_by_name(cause):
    with pytest.raises(dc.ModelError, match=f"'it' has no mean field, since .*{cause}"):
        dc.mean_field(REFUSED[cause], 2)


FAILURES = {
    "t = 3.14159.*its propensity is -": with_x(("0 -> X", {"propensity": "sin(t)"})),
    "its propensity is -10": with_x(("0 -> X", {"propensity": "k * X"}), parameters={"k": -1}),
    "t = 2.0.*takes X below 0": with_x(("X -> 0", {"propensity": 5})),
    "t = 6.0.*takes X below 0": with_x(("X -> 0", {"rate": 1, "delay": 5, "consume": "completion"})),
    "t = 5.*its rate is nan": with_x(("0 -> X", {"propensity": "sqrt(5 - t)"})),
    "delay or lifetime is -": with_x(("0 -> X", {"rate": 1, "delay": "X - 20"})),
    "hazard for one molecule is -": with_x(("X -> 0", {"rate": "1 - age(X)"})),
    "outcomes are all zero": with_x(("0 -> 0", {"rate": 1, "outcomes": {"X": "t < 1"}})),
    "sets X to -10": trigger(assign={"X": "X - 20"}),
    "the order matters": trigger(
        ("t >= 1", {"assign": {"X": "2 * X"}, "priority": 1}), assign={"X": 1}, priority=1
    ),
    "never settle": with_x(("X -> Y", NOW), ("Y -> X", NOW)),
    "fires 10 times at once": with_x(("X -> 0", {"lifetime": 1, "outcomes": {"Y": 1, "0": "Y"}})),
    "reads two thresholds": with_x(
        ("0 -> X + Y", {"propensity": "100 * (X < 20) + 100 * (Y < 5)"}),
        ("0 -> X", {"propensity": "500 * (X < 20)"}),
        ("0 -> Y", {"propensity": "500 * (Y < 5)"}),
        ("X -> 0", {"rate": 10}),
        ("Y -> 0", {"rate": 40}),
    ),
}


@pytest.mark.parametrize("message", FAILURES)
def test_a_failure_names_its_cause(message):
    with pytest.raises(dc.SimulationError, match=f"'it'.*{message}"):
        dc.mean_field(FAILURES[message], 10)


def test_the_order_of_triggers_may_be_random_if_it_does_not_matter():
    m = trigger(("t >= 1", {"assign": {"X": "X + 2"}, "priority": 1}), assign={"X": "X + 1"}, priority=1)
    assert dc.mean_field(m, [2])["X"] == [13]


@pytest.mark.slow
def test_a_count_that_falls_too_far_is_not_returned_negative():
    m = with_x(
        ("X -> 0", {"lifetime": dc.FromHazard("1")}), ("X -> 2 X", {"rate": "piecewise(0.5, t < 80, 2)"})
    )
    with pytest.raises(dc.SimulationError, match=r"'it'.*too small to follow"):
        dc.mean_field(m, [80, 120], initial={"X": 100})


def test_an_explosion_is_an_error():
    with pytest.raises(dc.SimulationError, match=r"t = 0\.(2|1999).*fastest is 'X'"):
        dc.mean_field(with_x(("2 X -> 3 X", {"rate": 1})), 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "m",
    [
        with_x(
            ("0 -> X", {"propensity": lambda state, t: 100 * (state["X"] < 50), "reads": ["X"]}),
            ("X -> 0", {"rate": 1}),
        ),
        model(
            {},
            parameters={"k": 1},
            variables=[("V", 0, "k")],
            triggers=[("V > 1", {"assign": {"k": -1}}), ("V < 1", {"assign": {"k": 1}})],
        ),
        with_x(triggers=[("X > 5", {"assign": {"X": 0}}), ("X < 5", {"assign": {"X": 10}})]),
        with_x(("2 X -> 3 X", {"rate": 1}), ("X -> 0", {"lifetime": dc.Gamma(2)})),
    ],
)
def test_what_would_never_end_is_an_error(m):
    with pytest.raises(dc.SimulationError, match=r"cannot go on|hardly advanced|for ever|cannot be resolved"):
        dc.mean_field(m, 10)


@pytest.mark.parametrize("triggers", [[], [("V > 5", {})]])
def test_ctrl_c_ends_a_long_solution(triggers, capfd):
    m = model({}, variables=[("V", 1, "W"), ("W", 0, "-V")], triggers=triggers)
    dc.mean_field(m, 1)
    threading.Timer(0.1, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        dc.mean_field(m, range(0, 10**6, 10))
    assert "Traceback" not in capfd.readouterr().err


def test_an_error_in_a_python_propensity_is_raised_as_it_is():
    with pytest.raises(ZeroDivisionError):
        dc.mean_field(births(propensity=lambda state, t: 1 / int(state["X"] < 1), reads=["X"]), 2)
