import math

import pytest

import des_chem as dc
from tests.known_answers import ROWS
from tests.models import build


def by_hand():
    return build(
        {"A": 2, "B": 0},
        ("A -> B", {"rate": "k", "delay": 1, "clock": dc.Replay([1, 2]), "name": "make"}),
        ("B -> 0", {"rate": 2, "clock": dc.Replay([3]), "name": "lose"}),
        k=1,
    )


def test_the_numbers_are_those_worked_by_hand():
    tables = dc.clock_tables(by_hand(), 4)
    assert [table.time for table in tables] == [0, 0.5, 1.5, 2.5, 3]
    assert [table.rows["make"][:4] for table in tables[:3]] == [
        (2, 0, 1, 0.5),
        (1, 1, 3, 2.5),
        (1, 2, 3, 2.5),
    ]
    assert [table.rows["lose"][:4] for table in tables[1:4]] == [
        (0, 0, 3, math.inf),
        (2, 0, 3, 3),
        (2, 2, 3, 3),
    ]
    assert [table.pending for table in tables] == [[], [(1.5, "make")], [], [(3.5, "make")], [(3.5, "make")]]
    rescaled = [[name for name, row in table.rows.items() if row.rescaled] for table in tables]
    assert rescaled == [[], ["make"], ["lose"], ["make"], ["lose"]]


def test_the_text():
    assert str(dc.clock_tables(by_hand(), 1)[1]) == (
        "Step 1, t = 0.5: make initiates\n"
        "  reaction  a_k  T_k  P_k  scheduled  what changed\n"
        "  make        1    1    3        2.5  fired; new gap 2; rescaled as A went from 2 to 1\n"
        "  lose        0    0    3        inf\n"
        "  counts: A = 1, B = 0\n"
        "  pending completions: make at 1.5"
    )


def test_html_escapes_names():
    html = dc.clock_tables(build({"X": 0}, ("0 -> X", {"rate": 1, "name": "<script>"})), 1)._repr_html_()
    assert html.count("<table>") == 2 and "&lt;script&gt; fires" in html and "<script>" not in html


@pytest.mark.parametrize("number", ROWS)
def test_it_shows_the_path_of_trace(number):
    model = ROWS[number].model()
    trace = dc.trace(
        model, {1: 0.1, 2: 1, 10: 5, 13: 100, 14: 1e6}.get(number, 6), seed=3, engine="simpy"
    ).head(6)
    tables = dc.clock_tables(model, len(trace), seed=3)
    assert [table.event for table in tables[1:]] == list(trace.iloc[:, :3].itertuples(index=False))


def test_a_live_simulation():
    simulation = dc.Simulation(by_hand())
    dc.clock_tables(simulation)
    simulation.step()
    assert str(dc.clock_tables(simulation)[0]) == str(dc.clock_tables(by_hand(), 1)[1])
    assert "new gap 2" in str(dc.clock_tables(simulation)) and simulation.now == 0.5
    simulation.parameters["k"] = 4
    assert dc.clock_tables(simulation)[0].rows["make"] == (4, 1, 3, 1, True, "rescaled as k went from 1 to 4")
    assert dc.clock_tables(simulation, 1)[-1].time == simulation.now == 1
    with pytest.raises(ValueError, match="has its seed"):
        dc.clock_tables(simulation, 1, seed=2)


def test_restart_lifetimes_and_triggers():
    model = build(
        {"I": 2, "X": 0},
        ("I -> 0", {"lifetime": 1}),
        ("0 -> X", {"propensity": "I > 0", "clock": dc.Replay([5], memory="restart")}),
    )
    model.add_trigger("I == 0", delay=2, stop=True, name="halt")
    start, first, second, last = tables = dc.clock_tables(model, 10)
    assert start.lifetimes == [(1, "I -> 0")] * 2 and start.rows["I -> 0"].scheduled_time == 1
    assert first.rows["0 -> X"].note == "same a_k although I went from 2 to 1"
    assert second.rows["0 -> X"].note == "gap dropped; disabled as I went from 1 to 0"
    assert second.actions == [(3, "halt")] and last.time == 3
    assert str(tables).endswith("A trigger has stopped the run.")


def test_a_hub_rescales_its_group_and_a_long_table_is_cut():
    reactions = [(f"H -> H + X{n}", {"rate": 1e-9}) for n in range(50)]
    model = build({"H": 1} | {f"X{n}": 0 for n in range(50)}, *reactions, ("0 -> H", {"rate": 1}))
    table = dc.clock_tables(model, 1, seed=1)[1]
    assert [row.note for row in table.rows.values()][:50] == ["rescaled as H went from 1 to 2"] * 50
    assert "and 11 more" in str(table) and "fired" in str(table)


def test_a_failure_keeps_the_tables_so_far():
    with pytest.raises(dc.SimulationError) as caught:
        dc.clock_tables(build({"X": 2}, ("X -> 0", {"propensity": 1})), 5)
    assert [table.counts["X"] for table in caught.value.partial] == [2, 1, 0]
    with pytest.raises(ValueError, match="steps is -1"):
        dc.clock_tables(by_hand(), -1)


def test_a_clock_whose_shared_factor_is_zero_is_not_rescaled():
    model = build({"H": 0, "X": 0}, ("0 -> X", {"rate": 1}), *[("H + X -> 0", {"rate": 1})] * 40)
    assert not any(row.rescaled for row in dc.clock_tables(model, 1, seed=1)[1].rows.values())
    model = build({"H": 0, "X": 0}, ("0 -> X", {"rate": 1}), ("X -> 0", {"rate": "(t > 99)"}))
    assert not any(row.rescaled for row in dc.clock_tables(model, 1, seed=1)[1].rows.values())
