"""`firings`, `propensity` and `integral` in observables."""

import numpy as np
import pytest

import des_chem as dc
from tests.models import build
from tests.stats import assert_mean


def observed(**observables):
    model = build(
        {"X": 3},
        ("0 -> X", {"rate": "4 + sin(t)", "delay": 0.5, "name": "make"}),
        ("X -> 0", {"rate": "g", "name": "decay"}),
        g=2,
    )
    model.add_trigger("t >= 1", {"g": 1})
    for name, expression in observables.items():
        model.add_observable(name, expression)
    return model


def test_they_are_what_the_trace_gives_and_leave_the_path_alone(engine):
    model = observed(
        made="firings(make)", flux="propensity(decay) + propensity('make')", area="integral(g * X)",
        wave="integral(X * cos(t))", average="integral(X) / t",
    )  # fmt: skip
    frame, times = dc.trace(observed(), 3, seed=1, record=["X", "g"], engine=engine), [0.7, 1, 3]
    result = dc.simulate(model, times, seed=1, engine=engine)
    assert result.names == ["X", "made", "flux", "area", "wave", "average"] and list(result.parameters) == [
        "g"
    ]
    for point, time in enumerate(times):
        past = frame[frame["time"] <= time]
        edges, x, g = np.r_[0, past["time"], time], np.r_[3, past["X"]], np.r_[2, past["g"]]
        expected = {
            "X": x[-1],
            "made": (past["kind"] == "initiation").sum(),
            "flux": g[-1] * x[-1] + 4 + np.sin(time),
            "area": g * x @ np.diff(edges),
            "wave": x @ np.diff(np.sin(edges)),
            "average": x @ np.diff(edges) / time,
        }
        assert {name: result[name][point] for name in result} == pytest.approx(expected, rel=1e-9)


def test_firings_less_the_integral_of_the_propensity_has_mean_zero():
    model = observed(noise="firings(decay) - integral(propensity(decay))")
    assert_mean(dc.simulate(model, [3], runs=4000, seed=1)["noise"], 0)


def test_the_output_times_do_not_change_an_integral(engine):
    model = observed(area="integral(X)", wave="integral(X * exp(-t) * (mod(t, 1) < 0.3))")
    sparse, dense = (dc.simulate(model, times, seed=1, engine=engine) for times in ([3], 3))
    assert (sparse["area"][-1], sparse["wave"][-1]) == (dense["area"][-1], dense["wave"][-1])


def test_a_simulation_shows_them_but_not_their_workings():
    model = observed(made="firings(make)", area="integral(X)")
    simulation, result = dc.Simulation(model, 1), dc.simulate(model, [2], seed=1)
    simulation.run(2)
    assert (simulation.state["made"], simulation.state["area"]) == (result["made"][0], result["area"][0])
    assert (list(simulation.state), list(simulation.parameters)) == (["X"], ["g"])


def test_a_trigger_can_count_firings(engine):
    model = observed(n="firings(decay)")
    model.add_trigger("n == 4", stop=True)
    assert dc.trace(model, 99, seed=1, engine=engine)["name"].value_counts()["decay"] == 4


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("firings(decai)", "'decai'.*'decay'"),
        ("integral(integral(X))", "integral"),
        ("poisson(X)", "poisson.*assign"),
        ("age(X)", "age.*rate="),
    ],
)
def test_bad_observables(expression, message):
    with pytest.raises(dc.ModelError, match=message):
        dc.simulate(observed(bad=expression), 1)


def test_an_integral_cannot_steer_the_run():
    model = observed(area="integral(X)")
    model.add_trigger("area > 1", stop=True)
    with pytest.raises(dc.ModelError, match="integral"):
        dc.simulate(model, 1)
