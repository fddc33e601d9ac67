"""check_trace on the rest of a GSMP: it passes the model that made a trace, and fails its rivals."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import des_chem as dc
from des_chem.teaching.evidence import log_evidence_of_chances
from tests.gsmp_models import clinic
from tests.models import build
from tests.random_models import random_gsmp
from tests.teaching.test_check_trace import run, source


def assert_tells_apart(subject, truth, *rivals, until=60, **options):
    trace = run(truth, until, **options)
    report = dc.check_trace(truth, trace)
    assert report and report.findings[subject].verdict == "ok", report
    for rival in rivals:
        assert subject in (report := dc.check_trace(rival, trace)).failed, report
    return trace


def routed(weight, **options):
    routing = ("0 -> 0", {"rate": 10, "outcomes": {"A": weight, "B": 1}, "name": "go", **options})
    return build({"A": 0, "B": 0, "G": 0}, routing, ("G -> 0", {"rate": 1}), ("0 -> G", {"rate": 1}))


@pytest.mark.parametrize("options", [{}, {"delay": 1}, {"delay": dc.Gamma(2)}])
def test_outcomes_follow_their_weights(options):
    assert_tells_apart("outcomes of go", *[routed(x, **options) for x in ("0.2 + G", "0.5 + 2 * G", "G")])


def test_weights_that_are_right_only_on_average():
    assert_tells_apart("outcomes of go", routed(1), routed("piecewise(3, mod(t, 1) < 0.5, 1 / 3)"))


def test_weights_are_read_before_the_change():
    model = routed("piecewise(1e12, A == B, 0)")
    assert_tells_apart("outcomes of go", model, routed("piecewise(1e12, A > B, 0)"), until=2)


def test_outcomes_of_a_table_from_elsewhere():
    table = run(routed(1)).drop(columns="outcome")
    table.attrs = {}
    assert dc.check_trace(routed(1), table)
    assert dc.check_trace(routed(2), table).failed == ["outcomes of go"]
    assert "an outcome that the model" in str(dc.check_trace(routed(1), table.assign(outcome="G")))
    with pytest.raises(dc.ModelError, match="column 'outcome'"):
        dc.check_trace(routed(1), table[["time", "name", "kind"]])


def test_the_evidence_of_chances_has_mean_one():
    paths = (np.arange(8)[:, None] >> np.arange(3)) % 2 == 1
    mean = 0
    for path in paths:
        chances = np.array([0.3, 0.9 if path[0] else 0.3, 0.5 if path[1] else 0.01])
        mean += np.where(path, chances, 1 - chances).prod() * np.exp(log_evidence_of_chances(chances, path))
    assert mean == pytest.approx(np.ones(4))


def dispatcher(left=(), right=(), eager=None):
    now = {"immediate": True}
    return build(
        {"Job": 2, "L": 0, "R": 0},
        ("0 -> Job", {"rate": 10}),
        ("Job -> L", {**now, "name": "left", **dict(left)}),
        ("Job -> R", {**now, "name": "right", **dict(right)}),
        ("L -> 0", {"rate": 3}),
        *[(eager, now)] * bool(eager),
    )


def test_the_choice_among_immediate_reactions():
    rivals = [{"weight": "2 + 2 * L"}, {"weight": "L"}, {"weight": "0.5 + L", "priority": 1}]
    truth, rivals = dispatcher({"weight": "0.5 + L"}), [dispatcher(each) for each in rivals]
    assert_tells_apart(
        "immediate reactions", truth, *rivals, dispatcher({"weight": "0.5 + L"}, eager="2 R -> 0")
    )
    assert_tells_apart(
        "immediate reactions", dispatcher({"priority": "2 - L"}), dispatcher({"priority": "3 - L"})
    )


def test_no_immediate_reaction_stays_enabled_to_the_end():
    model = build({"X": 2}, ("X -> 0", {"immediate": True}))
    cut = run(model).head(1)
    assert dc.check_trace(model, cut, until=0) and "was enabled, but" in str(dc.check_trace(model, cut))


def test_a_weight_that_time_opens():
    def gated(opening):
        model = dispatcher({"weight": f"t >= {opening}"}, {"weight": "t >= 2"})
        model.add_trigger("t >= 2", {"R": 5})
        return model

    assert_tells_apart("immediate reactions", gated(2), gated(1), gated(3), until=5)


def drawing(formula, **options):
    options = {"rate": 10, "assign": {"y": formula}, "name": "go", **options}
    return build({"X": 0}, ("0 -> X", options), ("X -> 0", {"rate": 2}), y=0)


@pytest.mark.parametrize(
    ("formula", "right", "wrong"),
    [
        ("uniform(1, {})", 3, 3.5),
        ("y - normal(X, {}) / 3", 1, 1.5),
        ("log(lognormal({}, 2))", 1, 2),
        ("min(exponential({}), 2) * (X - 3)", 2, 1),
        ("ceil(gamma({}))", "2, 2", "8, 0.5"),
        ("floor(poisson({}) / 2)", "X", 5),
        ("X - binomial(X, {})", 0.5, 0.6),
        ("y + geometric({}) - 1", 0.2, 0.3),
        ("negative_binomial({})", "2, 0.5", "2, 0.35"),
        ("piecewise(5, uniform() < {}, 2)", 0.3, 0.5),
        ("piecewise(normal(t, {} * (X - 4)), X > 3, -1)", 1, 2),
        ("{} * poisson(3)", 1, 2),
        ("binomial({})", "X, 0.5", "X, X"),
    ],
)
def test_a_draw_is_recovered_from_what_it_sets(formula, right, wrong):
    models = [drawing(formula.format(each)) for each in (right, wrong)]
    trace = assert_tells_apart("draws of go", *models, record=["y"])
    assert not dc.check_trace(models[0], trace).unchecked


def dividing(share=0.5, lost="X - n", **options):
    model = build({"X": 0, "Lost": 0, "Y": 0}, ("0 -> X", {"rate": 10}))
    draw = {"half": share, "n": "binomial(X, half)", "m": "poisson(n)"}
    model.add_trigger(
        "mod(t, 1) == 0",
        {"X": "n", "Lost": f"Lost + {lost}", "Y": "m + n"},
        draw=draw,
        name="split",
        **options,
    )
    return model


def test_named_draws_are_shared_between_targets():
    trace = assert_tells_apart("draws of split", dividing(), dividing(0.7), dividing(lost="n"))
    assert dc.check_trace(dividing(), trace).findings["draws of split"].detail.startswith("2 draws")


def test_draws_that_cannot_be_recovered_are_listed():
    for formula in ("poisson(1) + poisson(2)", "abs(normal())"):
        assert dc.check_trace(drawing(formula), run(drawing(formula), 5)).unchecked == ["draws of go"]
    model = dividing(delay=0.5, values_at="trigger")
    assert (report := dc.check_trace(model, run(model, 5))) and "draws of split" in report.unchecked


def hawkes(jump):
    excited = {"lift": f"lift * exp(-2 * (t - last)) + {jump}", "last": "t"}
    law = {"propensity": "3 + lift * exp(-2 * (t - last))", "assign": excited, "name": "go"}
    return build({"X": 0}, ("0 -> X", law), lift=0, last=0)


def test_assigned_parameters_are_replayed():
    assert_tells_apart("firings of go", hawkes(1), hawkes(1.8), hawkes(0.3))
    assert_tells_apart("draws of go", hawkes("exponential(1)"), hawkes("exponential(1.6)"), record=["lift"])


def test_drawn_parameters_that_are_not_recorded_come_from_the_seed_or_are_listed():
    trace = assert_tells_apart("firings of go", model := hawkes("exponential(1)"), until=10)
    assert not dc.check_trace(model, trace).unchecked
    trace.attrs["seed"] += 1
    report = dc.check_trace(model, trace)
    assert not report.failed and report.unchecked == ["values of lift", "firings of go", "draws of go"]
    assert "Add 'lift' to record=" in report.findings["firings of go"].detail


def test_an_early_value_is_from_before_the_immediate_reactions():
    model = build({"A": 0, "B": 0}, ("0 -> A", {"rate": 1}), ("A -> 0", {"immediate": True}))
    model.add_trigger("A > 0", {"B": "B + A"}, values_at="trigger")
    assert (trace := run(model, 9))["B"].iloc[-1] > 0 and dc.check_trace(model, trace)


def renewing(rate):
    return build({"A": 1, "B": 0}, ("A -> B", {"rate": rate, "name": "go"}), ("B -> A", {"rate": 20}))


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("50 * age(A)", "5.6 + 0 * age(A)"),
        ("2 / sqrt(age(A))", "3 / sqrt(age(A))"),
        ("9 * (age(A) > 0.1)", "9 * (age(A) > 0.11)"),
        ("40 * age(A) * (1 + sin(t))", "40 * age(A) * (1 + cos(t))"),
    ],
)
def test_the_hazard_of_one_molecule(right, wrong):
    assert_tells_apart("firings of go", renewing(right), renewing(wrong))


def test_hazards_sum_over_molecules_of_known_ages():
    def spreading(rate):
        shed = ("I + S -> I + S + X", {"rate": rate, "name": "go"})
        model = build({"I": 2, "S": 6, "X": 0}, ("0 -> I", {"rate": 0.7}), ("I -> 0", {"lifetime": 2}), shed)
        model.set_ages("I", [0.5, 1.5])
        return model

    assert_tells_apart(
        "firings of go", spreading("age(I)"), spreading("1.3 * age(I)"), spreading("2 - age(I)")
    )


def test_ages_are_tested_only_while_they_are_known():
    def mortal(rate):
        return build({"A": 0}, ("0 -> A", {"rate": 5}), ("A -> 0", {"rate": rate, "name": "go"}))

    trace = assert_tells_apart("firings of go", model := mortal("50 * age(A)"), mortal("90 * age(A)"))
    report = dc.check_trace(model, trace)
    assert report.unchecked == ["other firings of go"] and "does not say which A left" in str(report)


def test_the_values_of_a_run_are_its_own():
    model = build({"X": 0}, ("0 -> X", {"rate": 1, "clock": dc.Gamma(2, mean="m")}), m=1)
    trace = run(model, per_run={"m": [1, 0.2], "X": stats.randint(5, 99)}, run=1)
    assert trace.attrs["parameters"] == {"m": 0.2} and trace.attrs["initial"] == {"X": trace["X"][0] - 1}
    assert dc.check_trace(model, trace) and not dc.check_trace(model, trace, parameters={"m": 1})


def test_a_start_at_another_time():
    models = [source(rate=rate, delay=2, in_flight=[1]) for rate in ("t / 5", "(t - 40) / 5")]
    assert_tells_apart("firings of 0 -> X", *models, start=40)


def test_a_start_from_a_snapshot():
    def plant(rate):
        model = source(rate=rate, clock=dc.Gamma(400), delay=2, in_flight=[1])
        model.add_species(A=3)
        model.add_reaction("A -> A", "age(A)")
        model.add_reaction("X -> 0", lifetime=dc.Gamma(2))
        model.add_observable("area", "integral(X)")
        return model

    snapshot = dc.simulate(plant(5), 10.1, seed=1, engine="simpy", snapshot=True).snapshot
    trace = assert_tells_apart(
        "firings of 0 -> X", plant(5), plant(6), until=20, start=snapshot, record=["area"]
    )
    assert dc.check_trace(plant(5), trace).unchecked == [
        *("firings of A -> A", "lifetime of X", "observable area"),
        "gaps and waits under way at the snapshot",
    ]


def test_a_snapshot_of_a_run_that_has_stopped():
    (model := source()).add_trigger("X > 3", stop=True)
    snapshot = dc.simulate(model, 5, seed=1, engine="simpy", snapshot=True).snapshot
    assert dc.check_trace(model, run(model, start=snapshot))


def test_recorded_observables():
    def observed(formula):
        (model := source(name="go")).add_observable("o", formula)
        return model

    rivals = observed("integral(X + 1) + firings(go)"), observed("integral(X)")
    assert_tells_apart("observable o", observed("integral(X) + firings(go)"), *rivals, until=3, record=["o"])


def test_every_feature_at_once():
    report = dc.check_trace(
        clinic(), run(clinic(), 30, record=[*clinic().species, "rush", "area", "returns"])
    )
    assert report and {"other draws of arrive", "observable area"} <= set(report.unchecked)


@settings(max_examples=5)
@given(st.integers(0, 299), st.sampled_from(["zero", "later", "snapshot"]))
def test_random_models_pass(seed, origin):
    model, start = random_gsmp(seed), 1.3 * (origin == "later")
    try:
        if origin == "snapshot":
            start = dc.simulate(model, 1.1, seed=1, engine="simpy", snapshot=True, max_events=300).snapshot
        trace = run(model, 4, start=start, max_events=300, record=[*model.species, *model.parameters])
    except dc.SimulationError:
        return
    assert (report := dc.check_trace(model, trace, significance=1e-6)), report


def test_stages_that_were_in_flight_at_a_snapshot():
    model = source(stages=[(1, "0"), (0.7, "0")])
    snapshot = dc.simulate(model, 5, seed=1, engine="simpy", snapshot=True).snapshot
    report = dc.check_trace(model, run(model, 9, start=snapshot))
    assert report and "delay of 0 -> X, stage 1" in report.unchecked


def test_a_trace_is_checked_along_the_flow_of_its_variables():
    def model(slope):
        made = build({"G": 0}, ("0 -> G", {"propensity": "2 * (1 - G)"}), ("G -> 0", {"rate": "10 * X"}))
        made.add_variable("X", 0, f"{slope} * (G - X)")
        made.add_reaction("0 -> 0", 1, delay="X", name="late")
        made.add_observable("twice", "2 * X + integral(G)")
        return made

    trace = dc.trace(model(1), 150, seed=1, record=["G", "X", "twice"])
    report = dc.check_trace(model(1), trace)
    assert report and "not checked" not in str(report)
    assert "'late' completed with none due" in str(dc.check_trace(model(1.001), trace))
    firings = trace[trace["name"] != "late"]
    assert "X is " in str(dc.check_trace(without_delay := without(model(1.001), "late"), firings))
    assert dc.check_trace(without_delay, firings[["time", "name", "kind"]])
    assert not dc.check_trace(without(model(0.01), "late"), firings[["time", "name", "kind"]])


def without(model, reaction):
    del model._parts.reactions[reaction]
    return model
