"""Each method against exact answers, and what each refuses."""

import numpy as np
import pytest
from scipy import integrate, stats

import des_chem as dc
from tests.known_answers import ROWS
from tests.models import build
from tests.stats import assert_continuous, assert_counts, assert_share

DELAYS = {"delay", "random delay", "skip", "stages"}
SUPPORTS = {
    "direct": {"time"},
    "first_reaction": {"time"},
    "next_reaction": {"clock"},
    "rejection": DELAYS,
    "cai_direct": DELAYS,
}
for features in SUPPORTS.values():
    features |= {"outcomes", "assign"}
CASES = [(method, n) for method, features in SUPPORTS.items() for n in ROWS if ROWS[n].features <= features]
LONG_ROWS = {1, 2, 23, 34, 37, 41}
REFUSALS = [(method, n) for method in SUPPORTS for n in ROWS if (method, n) not in CASES]


@pytest.mark.parametrize(("method", "number"), [case for case in CASES if case[1] not in LONG_ROWS])
def test_known_answer(method, number):
    ROWS[number].verify(max(60, ROWS[number].runs // 3), method=method)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "number"), CASES)
def test_known_answer_at_length(method, number):
    ROWS[number].verify(3 * ROWS[number].runs, method=method)


@pytest.mark.parametrize(("method", "number"), REFUSALS)
def test_the_other_rows_are_refused_by_name(method, number):
    model = ROWS[number].model()
    with pytest.raises(dc.ModelError, match=f"method='{method}' cannot simulate") as caught:
        dc.simulate(model, 1, method=method)
    assert any(
        repr(name) in str(caught.value) for name in [*model.reactions, *model.triggers, *model.variables]
    )


def test_a_refusal_offers_the_methods_that_can():
    with pytest.raises(
        dc.ModelError, match=r"delay of reaction '0 -> X'.*'rejection' or 'cai_direct' or 'modi"
    ):
        dc.simulate(ROWS[3].model(), 1, method="direct")


@pytest.mark.parametrize("method", SUPPORTS)
def test_a_clock_that_reads_the_state_is_refused(method):
    class Reads(dc.Clock):
        def next_gap(self, rng, state, t, history):
            return 1.0

    with pytest.raises(dc.ModelError, match="next_gap clock of reaction '0 -> X'"):
        dc.simulate(build({"X": 0}, ("0 -> X", {"rate": 1, "clock": Reads()})), 1, method=method)


@pytest.mark.parametrize(("method", "hint"), [("Direct", "'direct'"), (None, ""), (["direct"], "")])
def test_an_unknown_method(method, hint):
    with pytest.raises(dc.ModelError, match=f"there is no method.*{hint}"):
        dc.simulate(ROWS[4].model(), 1, method=method)


@pytest.mark.parametrize("method", ["direct", "first_reaction"])
def test_which_reaction_fires_is_decided_at_the_firing_time(method):
    """Appendix A. At t = 0 only the route to D is open, yet it takes under half."""
    laws = {"B": "2*t", "C": "1 - cos(3*t)", "D": "0.5"}
    model = build(
        {"A": 1} | dict.fromkeys(laws, 0), *[(f"A -> {x}", {"rate": law}) for x, law in laws.items()]
    )

    def survival(t):
        return np.exp(-(t**2 + 1.5 * t - np.sin(3 * t) / 3))

    grid = np.array([0.2, 0.4, 0.6, 0.8, 1, 10])
    result = dc.simulate(model, grid, runs=500, seed=1, method=method, workers=1)
    assert_counts(result["A"].sum(axis=1), -np.diff([1, *survival(grid)]))
    assert_share(result["B"][:, -1], integrate.quad(lambda t: 2 * t * survival(t), 0, 10)[0])
    assert_share(result["D"][:, -1], integrate.quad(lambda t: 0.5 * survival(t), 0, 10)[0])


@pytest.mark.parametrize("method", ["direct", "first_reaction"])
@pytest.mark.parametrize("integral", [None, lambda state, start, end: end**2 - start**2])
def test_a_python_propensity_of_time(method, integral):
    law = {"propensity": lambda state, t: 2 * t, "reads": ["t"], "integral": integral}
    model = build({"X": 0, "Y": 0}, ("0 -> X", law), ("0 -> Y", {"rate": 3}))
    trace = dc.trace(model, 15, seed=2, method=method)
    assert_continuous(np.diff(trace["time"][trace["name"] == "0 -> X"] ** 2), stats.expon)


@pytest.mark.parametrize("method", ["direct", "first_reaction"])
@pytest.mark.parametrize("until", [40, pytest.param(2000, marks=pytest.mark.slow)])
def test_several_functions_of_time_at_once(method, until):
    model = build(
        {"A": 0, "B": 0},
        ("0 -> A", {"rate": "20 * (mod(t, 2) < 0.5)"}),
        ("0 -> B", {"rate": "10 * max(0, sin(3 * t))"}),
        ("A -> B", {"propensity": "8 * A / (A + 2 + cos(t))"}),
        ("B -> 0", {"rate": 1}),
    )
    assert dc.check_trace(model, dc.trace(model, until, seed=6, method=method))


@pytest.mark.parametrize("method", ["rejection", "cai_direct"])
def test_a_wait_that_spans_several_completions(method):
    """a_0 steps through 0, 1, 2 and 4, which an index that is one out in Algorithm 5 gets wrong."""
    model = build(
        {"S": 0, "A": 1, "B": 0},
        ("0 -> S", {"rate": 0, "delay": 1, "in_flight": [0.5, 1, 1.25, 1.25]}),
        ("A + S -> B + S", {"rate": 1}),
    )
    grid = np.array([0.5, 0.75, 1, 1.25, 1.5, 2])
    counts = dc.simulate(model, grid, runs=700, seed=3, method=method, workers=1)["A"]
    assert counts[:, 0].all()
    assert_counts(counts[:, 1:].sum(axis=1), -np.diff([*np.exp(-np.array([0, 0.25, 0.5, 1, 2, 4])), 0]))


@pytest.mark.parametrize("method", SUPPORTS)
def test_a_hub_species_multiplies_its_propensities(method):
    reactions = [(f"H -> H + X{n}", {"rate": 1}) for n in range(40)]
    model = build({"H": 3} | {f"X{n}": 0 for n in range(40)}, ("H -> 0", {"rate": 0.5}), *reactions)
    assert dc.check_trace(model, dc.trace(model, 3, seed=4, method=method))


@pytest.mark.parametrize(("method", "number"), CASES)
def test_the_path_does_not_depend_on_the_grid(method, number):
    model, options = ROWS[number].model(), {"seed": 5, "method": method}
    coarse, fine = dc.simulate(model, [6], **options), dc.simulate(model, np.linspace(0, 6, 61), **options)
    assert [coarse[name][-1] for name in coarse] == [fine[name][-1] for name in fine]
    assert (coarse.events, coarse.draws, coarse.discards) == (fine.events, fine.draws, fine.discards)


@pytest.mark.parametrize("method", SUPPORTS)
def test_faults_name_the_reaction(method):
    for law, problem in (("2.5 - X", "propensity is -0.5"), ("1 / (3 - X)", "propensity is inf")):
        with pytest.raises(dc.SimulationError, match=f"'0 -> X'.*{problem}"):
            dc.simulate(build({"X": 0}, ("0 -> X", {"propensity": law})), 1000, seed=1, method=method)
    with pytest.raises(dc.SimulationError, match=r"'X -> 0'.*negative"):
        dc.simulate(build({"X": 1}, ("X -> 0", {"propensity": 1})), 1000, seed=1, method=method)
    with pytest.raises(dc.SimulationError, match="max_events"):
        dc.simulate(ROWS[4].model(), 1000, seed=1, method=method, max_events=10)


@pytest.mark.parametrize("method", SUPPORTS)
def test_a_model_with_nothing_to_do(method):
    for model in (build({"X": 2}), build({"X": 2}, ("3 X -> 0", {"rate": 1}))):
        assert dc.simulate(model, [1e300], method=method)["X"] == 2


@pytest.mark.parametrize("method", ["direct", "first_reaction"])
def test_a_rate_that_turns_negative_after_the_end_is_no_fault(method):
    model = build({"X": 0}, ("0 -> X", {"propensity": "0.001 * (5 - t)"}))
    assert dc.simulate(model, 4, seed=1, method=method).events == 0
    with pytest.raises(dc.SimulationError, match="'0 -> X' at t = 5"):
        dc.simulate(model, 6, seed=1, method=method)
