"""The tables, the player and the pictures on outcomes, immediate reactions, draws, ages and starts."""

import math
import re

import pytest
from matplotlib import pyplot

import des_chem as dc
from des_chem.teaching import steps
from tests.gsmp_models import clinic
from tests.models import build
from tests.teaching.player.test_recorder import record
from tests.teaching.test_pictures import close_figures  # noqa: F401


def test_the_choice_among_immediate_reactions():
    bids = {"a": (1, 1), "b": (1, 3), "c": (0, 9)}
    reactions = [
        ("X -> 0", {"immediate": True, "priority": p, "weight": w, "name": x}) for x, (p, w) in bids.items()
    ]
    model = build({"X": 1}, *reactions)
    before, after = dc.clock_tables(model, 5, seed=1)
    assert before.immediates == bids and not after.immediates and after.time == 0
    assert before.rows["b"][3:] == (0, False, "immediate; enabled with priority 1, weight 3")
    listed = "a (priority 1, weight 1), b (priority 1, weight 3), c (priority 0, weight 9)"
    chance = {"a": 0.25, "b": 0.75}[after.event.name]
    assert f"enabled: {listed}" in str(before) and f"chance {chance} from {listed}" in str(after)
    assert record(model, 1)[0].phases[-1].text == "No time passes: t stays at 0."


def test_the_outcome_and_the_assignment():
    effects = {
        "outcomes": {"A": "X", "2 B": 1},
        "draw": {"n": "binomial(X + 5, 0.5)"},
        "assign": {"k": "10 * n"},
    }
    table = dc.clock_tables(
        build({"X": 3, "A": 0, "B": 0}, ("X -> 0", {"rate": 1, **effects}), k=-1), 1, seed=1
    )[1]
    outcome, chance = ("A", 0.75) if table.counts["A"] else ("2 B", 0.25)
    k = table.parameters["k"]
    assert f"X -> 0 fires, with the outcome {outcome}\n" in str(table)
    assert table.decisions == [
        f"the outcome {outcome} had chance {chance}",
        f"it drew {k / 10:g} from binomial(7, 0.5)",
        f"it set k = {k:g}",
    ]


def aging():
    model = build({"A": 2, "X": 0}, ("A -> A + X", {"rate": "2 * age(A)", "name": "shed"}))
    model.set_ages("A", [0.25, 1])
    return model


def test_ages_and_hazards():
    first, second = dc.clock_tables(dc.Simulation(aging(), 1, start=5), 1)
    assert (first.time, first.ages, first.hazards) == (5, {"A": [1, 0.25]}, {"shed": [(1, 2), (0.25, 0.5)]})
    assert "ages of A: 1, 0.25\n  hazards of shed: 2 at age 1, 0.5 at age 0.25" in str(first)
    assert second.rows["shed"].propensity == pytest.approx(2.5 + 4 * (second.time - 5))
    frame = record(aging(), 1)[0]
    speeds = [reading.propensity for reading in frame.clocks[0].readings]
    assert speeds == pytest.approx([2.5 + 4 * time for time in frame.times]) and len(speeds) > 2


def test_clocks_that_never_fire():
    never = dc.FromHazard("1e-9 * exp(-age)")
    reactions = [("0 -> X", {"rate": 1, "clock": never}), ("X -> 0", {"lifetime": never})]
    model = build({"X": 2}, *reactions, ("0 -> 2 X", {"rate": 1, "delay": never}))
    table = dc.clock_tables(model, 1, seed=1)[1]
    assert table.rows["0 -> X"][1:] == (table.time, math.inf, math.inf, False, "it will never reach its mark")
    assert "endless: 2" in table.rows["X -> 0"].note and "completions: 0 -> 2 X never" in str(table)


def test_a_run_from_a_snapshot_shows_what_the_unbroken_one_does():
    simulation = dc.Simulation(clinic(), 1)
    simulation.run(2)
    twin = dc.Simulation(clinic(), start=simulation.snapshot())
    one, other = (dc.clock_tables(each, 8) for each in (simulation, twin))
    assert [table._footer() for table in one] == [table._footer() for table in other]
    assert "under way" in record(twin.copy(), 1)[0].phases[0].text


def test_no_hidden_name_is_shown():
    model = clinic()
    model.add_reaction("0 -> Note", propensity="1 / (1 + arrivals)")
    model.add_reaction("Note -> 0", immediate=True, weight="t > 0.5")
    pages = [str(dc.clock_tables(model, 40, seed=1)), dc.player(model, 40, seed=1)._repr_html_()]
    assert "firings(arrive) went from 0 to 1" in pages[0] and "opening of Note -> 0" in pages[0]
    path = dc.plot_clocks(model, dc.trace(model, 3, seed=1, engine="simpy"))[-1]
    assert [line.get_label() for line in path.lines] == list(model.species)
    assert not re.search(r"firings of|integral \d|draw \d|last opening", "".join(pages))


def test_the_tables_give_up_on_a_condition_that_turns_for_ever(monkeypatch):
    monkeypatch.setattr(steps, "_MOST_ALARMS", 100)
    model = build({"X": 0})
    model.add_trigger("sin(t) > 0", {"X": 1}, delay=10, persistent=False)
    tables = dc.clock_tables(model, 3)
    assert len(tables) == 1 and str(tables).endswith("where the recording gave up.")


def test_the_internal_time_of_a_rate_by_age():
    trace = dc.trace(aging(), 7, seed=1, engine="simpy", start=5)
    shed, path = dc.plot_clocks(aging(), trace)
    times, internal = shed.lines[0].get_data()
    assert internal == pytest.approx(2.5 * (times - 5) + 2 * (times - 5) ** 2) and len(times) > 100
    assert shed.lines[1].get_xdata().tolist() == trace["time"].tolist() and path.get_xlim() == (5, 7)


def test_pictures_of_outcomes_immediate_reactions_and_parameters():
    trace = dc.trace(clinic(), 9, seed=1, engine="simpy", record=[*clinic().species, "rush"])
    ax = dc.plot_timeline(clinic(), trace, ["admit", "leave"])
    assert [x.get_text() for x in ax.get_yticklabels()] == ["admit", "leave", "→ Well", "→ Dead + 2 Note"]
    assert [x.get_text() for x in ax.get_legend().texts] == ["firing", "immediate", "outcome"]
    assert ax.lines[2].get_xdata().tolist() == trace["time"][trace["outcome"] == "Well"].tolist()
    (path,) = dc.plot_clocks(clinic(), trace, [], ["rush"])
    assert set(path.lines[0].get_ydata()) == {1, *trace["rush"]}
    with pytest.raises(dc.ModelError, match="which Queue left"):
        dc.plot_clocks(clinic(), trace, ["tire"], axes=pyplot.subplots(2)[1])
