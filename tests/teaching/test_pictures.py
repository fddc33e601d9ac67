import numpy as np
import pytest
from matplotlib import pyplot

import des_chem as dc
from tests.models import build
from tests.teaching.test_steps import by_hand


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def run(model, until):
    return dc.trace(model, until, seed=1, engine="simpy")


def test_clocks_climb_to_their_marks():
    make, lose, path = dc.plot_clocks(by_hand(), run(by_hand(), 4))
    assert make.lines[0].get_xydata().tolist() == [[0, 0], [0.5, 1], [2.5, 3], [4, 3]]
    assert make.lines[1].get_xydata().tolist() == [[0.5, 1], [2.5, 3]]
    assert lose.lines[1].get_xydata().tolist() == [[3, 3]]
    assert path.lines[0].get_xydata().tolist() == [[0, 2], [0.5, 1], [2.5, 0], [4, 0]]


def test_a_time_dependent_clock_is_a_curve():
    model = build({"X": 0}, ("0 -> X", {"propensity": "2*t"}))
    _, axes = pyplot.subplots(2)
    assert dc.plot_clocks(model, run(model, 2), axes=axes) == list(axes)
    times, internal = axes[0].lines[0].get_data()
    assert len(times) > 100 and internal == pytest.approx(times**2, abs=1e-8)


def test_the_timeline_joins_initiations_to_completions():
    ax = dc.plot_timeline(by_hand(), run(by_hand(), 4))
    assert [segment[:, 0].tolist() for segment in ax.collections[0].get_segments()] == [
        [0.5, 1.5],
        [2.5, 3.5],
    ]
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["firing", "initiation", "completion"]


def test_the_timeline_guesses_no_pairs():
    model = build({"X": 0}, ("0 -> X", {"rate": 5, "delay": dc.Gamma(2)}))
    ax = dc.plot_timeline(model, trace := run(model, 4))
    assert not ax.collections[0].get_segments()
    assert sorted(np.concatenate([line.get_xdata() for line in ax.lines])) == trace["time"].tolist()


def test_the_graph():
    ax = dc.plot_graph(by_hand())
    ax.figure.canvas.draw()
    assert sorted(filter(None, [text.get_text() for text in ax.texts])) == ["A", "B", "B", "lose", "make"]


@pytest.mark.parametrize("model", [build({}), build({"X": 0}, ("X -> 0", {"rate": 1, "name": "$^$"}))])
def test_a_run_without_events(model):
    trace = run(model, 1)
    for ax in (dc.plot_clocks(model, trace)[-1], dc.plot_timeline(model, trace), dc.plot_graph(model)):
        ax.figure.canvas.draw()
        assert not any(len(line.get_xdata()) > 2 for line in ax.lines)


def test_bad_arguments():
    trace = run(by_hand(), 4)
    with pytest.raises(dc.ModelError, match="Did you mean 'make'"):
        dc.plot_clocks(by_hand(), trace, ["mak"])
    with pytest.raises(ValueError, match="must hold 3 axes"):
        dc.plot_clocks(by_hand(), trace, axes=pyplot.gca())
    with pytest.raises(dc.ModelError, match="not a whole run"):
        dc.plot_timeline(by_hand(), trace[1:])
    with pytest.raises(dc.ModelError, match="61 reactions"):
        dc.plot_graph(build({"X": 0}, *[("0 -> X", {"rate": 1})] * 61))


def test_a_restart_shows_the_mark_that_it_dropped():
    law = "piecewise(0, 0.6 <= t < 2, 1)"
    clocks = [dc.Deterministic(memory=memory) for memory in ("resume", "restart")]
    model = build({"X": 0}, *[("0 -> X", {"rate": law, "clock": clock}) for clock in clocks])
    resume, restart, _ = dc.plot_clocks(model, run(model, 3.2))
    assert len(resume.lines) == 2
    assert restart.lines[1].get_xydata() == pytest.approx(np.array([[3, 1.6]]))
    assert restart.lines[2].get_xydata() == pytest.approx(np.array([[0.6, 1]]))
    assert resume.get_legend().get_texts()[-1].get_text() == "dropped mark"


def test_dropped_marks_come_from_the_run_itself_or_not_at_all():
    work = {"rate": 1, "clock": dc.Replay([50, 60, *[70] * 99], memory="restart"), "name": "work"}
    model = build(
        {"On": 1},
        ("On -> On", work),
        ("On -> 0", {"rate": 1, "name": "off"}),
        ("0 -> On", {"propensity": "On == 0"}),
    )
    trace = dc.trace(model, 12, seed=1, run=2, engine="simpy")
    times, marks = dc.plot_clocks(model, trace)[0].lines[2].get_data()
    assert times.tolist() == trace["time"][trace["name"] == "off"].tolist()
    assert marks[:2] == pytest.approx([50, times[0] + 60])
    for attrs in ({**trace.attrs, "seed": 2}, {}):
        trace.attrs = attrs
        assert len(dc.plot_clocks(model, trace)[0].lines) == 2
