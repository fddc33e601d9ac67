"""The page in headless Chromium, used as a class would use it."""

from pathlib import Path

import pytest

import des_chem as dc
from tests.models import build
from tests.teaching.test_steps import by_hand
from tests.test_docs import ROOT, code_of


def numbers(page, column):
    return [float(x) for x in page.eval_on_selector_all(f"td.{column}", "all => all.map(td => td.title)")]


def now(page):
    return float(page.get_attribute("#time", "title"))


def step(page):
    return int(page.get_attribute("#algorithm [aria-current]", "data-step"))


def texts(page, selector):
    return page.locator(selector).all_text_contents()


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)


def scrub(page, share):
    page.eval_on_selector(
        "#scrubber", "(bar, x) => { bar.value = x * bar.max; bar.dispatchEvent(new Event('input')) }", share
    )


def walk(page, count):
    """The step and the whole view after each of some presses forwards, and then as many back."""
    script = """count => [...Array(count).fill("forward"), ...Array(count).fill("back")].map(id => {
        document.getElementById(id).click();
        return [Number(document.body.dataset.step), document.querySelector("main").innerHTML];
    })"""
    seen = page.evaluate(script, count)
    return seen[:count], seen[count:]


def test_each_event_shows_its_clock_table(show):
    model = build({"X": 2}, ("0 -> X", {"propensity": "1 + sin(t)", "delay": 1}), ("X -> 0", {"rate": 0.5}))
    page = show(dc.player(model, 6, seed=3))
    for table in dc.clock_tables(model, 6, seed=3):
        a, internal, marks, scheduled, _, notes = map(list, zip(*table.rows.values(), strict=True))
        assert [numbers(page, column) for column in ("propensity", "internal", "mark")] == [
            a,
            internal,
            marks,
        ]
        assert numbers(page, "wait") == [time - table.time for time in scheduled]
        assert (now(page), texts(page, ".note")) == (table.time, notes)
        assert texts(page, "#counts b") == [str(table.counts["X"])]
        assert page.locator("#timeline .entry").count() == len(table.pending)
        page.click("#next-event")


def test_an_event_unfolds_in_the_order_of_algorithm_7(show):
    page, seen = show(dc.player(by_hand(), 2)), []
    press(page, *["ArrowRight"] * 3)
    for _ in range(6):
        press(page, "ArrowRight")
        clock = [numbers(page, column)[0] for column in ("propensity", "internal", "mark")]
        seen.append((step(page), now(page), texts(page, "#counts b")[0], *clock))
    assert seen == [
        (5, 0.0, "2", 2, 0, 1),
        (6, 0.5, "2", 2, 1, 1),
        (10, 0.5, "1", 2, 1, 1),
        (11, 0.5, "1", 2, 1, 1),
        (12, 0.5, "1", 2, 1, 3),
        (13, 0.5, "1", 1, 1, 3),
    ]
    assert texts(page, "#timeline .entry") == ["make at 1.5"]
    press(page, "Shift+ArrowRight")
    assert texts(page, "#graph .acting title") == ["make"]
    assert texts(page, "#graph .rescaled title") == ["lose"]
    assert page.locator("#graph .lit").count() == 1
    press(page, "Shift+ArrowLeft", "ArrowLeft")
    assert (step(page), now(page)) == (12, 0.5)
    press(page, "Home")
    assert (step(page), now(page)) == (1, 0)


def test_bars_climb_at_the_speed_of_their_propensities(show):
    reactions = [
        ("0 -> X", {"rate": rate, "clock": dc.Replay([gap, 3, 3])}) for rate, gap in ((1, 2), (3, 3))
    ]
    page = show(dc.player(build({"X": 0}, *reactions), 1))
    scrub(page, 8 / 17)  # Halfway through the wait.
    assert (now(page), *numbers(page, "internal")) == pytest.approx((0.5, 0.5, 1.5))
    slow, fast, slow_gap, fast_gap = [
        bar.bounding_box()["width"] for kind in (".climbed", ".gap") for bar in page.locator(kind).all()
    ]
    assert (fast / slow, slow / slow_gap, fast / fast_gap) == pytest.approx((3, 0.25, 0.5), 0.01)


def test_scrubbing_follows_a_rate_in_time(show):
    page = show(dc.player(build({"X": 0}, ("0 -> X", {"propensity": "2*t", "clock": dc.Replay([4, 1])})), 1))
    for share in (0.31, 0.47, 0.62):
        scrub(page, share)
        assert 0 < (time := now(page)) < 2
        assert numbers(page, "propensity") + numbers(page, "internal") == pytest.approx([2 * time, time**2])


def test_it_plays_pauses_and_ends(show):
    page = show(dc.player(build({"X": 0}, ("0 -> X", {"rate": 1, "clock": dc.Deterministic()})), 3))
    page.clock.install(time=0)
    page.clock.pause_at(60)
    page.click("#play")
    page.clock.run_for(500)
    press(page, "Space")
    assert (paused := now(page)) == pytest.approx(0.5, abs=0.05)
    page.clock.run_for(500)
    assert (now(page), page.inner_text("#play")) == (paused, "Play")
    page.select_option("#speed", "16")
    page.click("#play")
    page.clock.run_for(600)
    assert (now(page), step(page), page.inner_text("#play")) == (3, 14, "Play")


def test_every_feature_goes_forwards_and_back(show):
    model = build(
        {"A": 3, "B": 0, "C": 0},
        ("A -> B", {"rate": "(mod(t, 1) < 0.5)", "clock": dc.Weibull(2, memory="restart")}),
        ("B -> C", {"lifetime": dc.Gamma(2)}),
        ("0 -> A + C", {"rate": 1, "stages": [(0.25, "A"), (0.5, "C")]}),
    )
    model.add_trigger("t >= 1.5", stop=True, delay=0.5, name="halt")
    page = show(dc.player(model, 100, seed=1))
    count = page.evaluate("JSON.parse(run.textContent).frames.flatMap(frame => frame.phases).length") - 1
    forwards, back = walk(page, count)
    assert forwards[-2::-1] == back[:-1]
    assert {step for step, _ in forwards} == set(range(15)) - {1, 10}
    assert not any("undefined" in view or "NaN" in view.replace('title="NaN"', "") for _, view in forwards)
    assert {label.partition(":")[0] for label in texts(page, ".lane")} == {
        *("events", "pending completions", "lifetimes that end", "triggers set off")
    }
    press(page, "End")
    assert (now(page), page.inner_text("#text")) == (2, "A trigger has stopped the run.")


@pytest.mark.parametrize("model", [build({}), build({"X": 2**60 + 1}, ("X -> 0", {"rate": 0}))])
def test_a_run_without_events(show, model):
    page = show(dc.player(model))
    press(page, "End", "ArrowRight")
    assert page.inner_text("#text") == "Nothing is left to happen."
    assert texts(page, "#counts b") == [str(2**60 + 1)] * len(model.species)


def test_a_run_that_fails_plays_up_to_the_fault(show):
    with pytest.raises(dc.SimulationError) as failure:
        dc.player(build({"X": 0}, ("0 -> X", {"propensity": "2.5 - X"})), seed=1)
    page = show(failure.value.partial)
    press(page, "End")
    assert texts(page, "#counts b") == ["2"]
    assert str(failure.value) in page.text_content("#text")


def test_a_large_model_shows_what_matters(show, tmp_path):
    ring = [(f"X{k} -> X{(k + 1) % 300}", {"rate": 1, "delay": 0.01}) for k in range(300)]
    model = build({f"X{k}": 1 for k in range(300)} | {"Y": 500}, *ring, ("Y -> 0", {"lifetime": 50}))
    page = show(dc.player(model, 5, seed=1))
    assert (tmp_path / "page.html").stat().st_size < 150_000
    for table in list(dc.clock_tables(model, 5, seed=1))[1:]:
        page.click("#next-event")
        assert texts(page, "#graph .acting title") == [table.event.name]
        assert texts(page, "#graph .rescaled title") == [x for x, row in table.rows.items() if row.rescaled]
        assert page.locator("#counts .changed").count() == 1
    assert page.inner_text("#clocks-shown").startswith("16 of 301")
    assert "the first 60 of 500" in texts(page, ".later")


NAMES = [
    "</script><script>document.title = 'ran'</script>",
    "<!--<script>",
    "<img src=x onerror=\"document.title = 'ran'\">",
    "\"'&amp; \\ $run ${script} `β` 🧬",
    "__proto__",
]


def test_names_stay_text_on_a_page_and_in_a_notebook(show):
    model = dc.Model('</title></iframe><b>"&lt;')
    model.add_species(X=0)
    for name in NAMES:
        model.add_reaction("0 -> X", rate=1, delay=9, name=name)
    player = dc.player(model, 2, seed=1)
    for content in (player, f"<meta charset=utf-8>{player._repr_html_()}"):
        view = show(content).frames[-1]
        walk(view, 16)
        assert texts(view, "td.name") == [f"{k}{name}" for k, name in enumerate(NAMES, 1)]
        assert view.title() == view.text_content("h1") == f"Clocks of {model.name!r}, seed 1"
        assert (view.locator("img").count(), view.locator("script").count()) == (0, 2)


def test_players_in_one_notebook_keep_to_themselves(show):
    output = dc.player(by_hand(), 3)._repr_html_()
    page = show(f"<meta charset=utf-8><body onkeydown='document.title = 1'>{output}{output}")
    _, first, second = page.frames
    second.click("#forward")
    press(page, "Shift+ArrowRight")
    assert (now(first), now(second), page.title()) == (0, 0.5, "")
    first.wait_for_function("() => innerHeight === document.body.offsetHeight + 2")


def test_the_copy_in_the_manual_is_current(show, tmp_path, monkeypatch):
    """To renew it, run the first block of docs/teaching.md in docs/."""
    monkeypatch.chdir(tmp_path)
    exec(code_of(ROOT / "docs/teaching.md")[0], {})
    views = []
    for path in (Path("player.html"), ROOT / "docs/player.html"):
        page = show(text := path.read_text(encoding="utf-8"))
        press(page, "End")
        code = [line for line in text.splitlines() if not line.startswith('<script id="run"')]
        views.append((code, page.inner_text("body")))
    assert views[0] == views[1]
