"""Derivatives agree with exact ones within their errors, and each copy of a coupled pair keeps its law."""

import math
import random
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot
from scipy import stats

import des_chem as dc
from des_chem.analysis.coupling import coupled, output_name, reach_of
from des_chem.analysis.questions import Subject
from tests.models import build
from tests.stats import SIGNIFICANCE, assert_share

LIMIT = stats.norm.isf(SIGNIFICANCE / 2)
SPLIT, SHARED = "split coupling", "shared streams"


def gene():
    return build(
        {"M": 0, "P": 0},
        ("0 -> M", {"rate": 2}),
        ("M -> M + P", {"rate": 10}),
        ("M -> 0", {"rate": "theta"}),
        ("P -> 0", {"rate": 1}),
        theta=0.25,
    )


def example_2():
    return build(
        {"TProt": 0, "mRNA": 0},
        ("TProt -> TProt + mRNA", {"rate": 5, "delay": "tau", "consume": "completion"}),
        ("mRNA -> 0", {"rate": 1}),
        ("0 -> TProt", {"rate": 15}),
        ("TProt -> 0", {"rate": 1}),
        tau=5,
    )


def assert_near(found, output, name, exact, precision):
    derivative, error = found.derivative(output, name)[-1], found.error(output, name)[-1]
    assert abs(derivative - exact) <= LIMIT * error
    assert error <= precision * abs(exact)


@pytest.mark.parametrize("runs", [300, pytest.param(10_000, marks=pytest.mark.slow)])
def test_row_51(runs):
    found = dc.sensitivity(gene(), [30], ["theta"], runs=runs, seed=51)
    assert_near(found, "P", "theta", -318.073, 0.04)
    assert found.coupling == {"theta": SPLIT}
    assert found.error("P", "theta", 30) ** 2 * runs < (23_000 if runs > 300 else 35_000)


@pytest.mark.slow
@pytest.mark.parametrize(("coupling", "variance"), [("auto", 20_900), ("shared", 88_900)])
def test_row_51_at_its_stated_step(coupling, variance):
    found = dc.sensitivity(gene(), [30], runs=4000, seed=51, step={"theta": 0.025}, coupling=coupling)
    assert found.step("P", "theta", 30) == pytest.approx(0.025)
    assert found.error("P", "theta", 30) ** 2 * 4000 == pytest.approx(variance, rel=0.15)


def test_row_52():
    found = dc.sensitivity(example_2(), [4.5, 6, 7], "tau", runs=300, seed=52)
    assert_near(found, "mRNA", "tau", -20.3003, 0.1)
    assert abs(found.derivative("mRNA", "tau", 6) + 75 / math.e) < LIMIT * found.error("mRNA", "tau", 6)
    assert found.derivative("mRNA", "tau", 4.5) == found.derivative("TProt", "tau", 7) == 0
    assert "split coupling" in repr(found)


def source(k=20, **options):
    law = {} if "propensity" in options else {"rate": "k"}
    return build({"X": 0}, ("0 -> X", law | options), ("X -> 0", {"rate": "g"}), k=k, g=1, a=0.5)


def mortal(count=50, **options):
    return build({"X": count}, ("X -> 0", options), a=0.5, N=50)


def extended(model, *trigger, observable=None, **options):
    model.add_trigger(*trigger, **options) if trigger else model.add_observable("Y", observable)
    return model


class Uniform(dc.Clock):
    top = dc.Parameter("4 * a")

    def sample(self, rng, size):
        return rng.uniform(0, self.top, size)


E1, E2 = math.exp(-1), math.exp(-0.5)
SBML = "compartment c = 2; species X in c = 0; J: => X; k*c; k = 10"
# The model, the name, the derivative of the mean of its last output at t = 1, and the coupling.
CASES = {
    "a rate": (source, "g", 20 * (2 * E1 - 1), SPLIT),
    "a rate of 0": (lambda: source(0), "k", 1 - E1, SPLIT),
    "a delay": (lambda: source(delay="a"), "a", -20 * E2, SPLIT),
    "a delay of 0": (lambda: source(delay="k - 20"), "k", 1 - E1 - 20 * E1, SPLIT),
    "stages": (lambda: source(stages=[("a / 2", "0"), ("a / 2", "X")]), "a", -20 * E2, SPLIT),
    "a random delay": (lambda: source(delay=dc.Exponential()), "k", 1 - 2 * E1, SPLIT),
    "its mean": (lambda: source(delay=dc.Exponential(mean="2 * a")), "a", -20 * E1, SHARED),
    "a rate in time": (lambda: source(propensity="k * exp(-2 * a * t)"), "a", -20 * E1, SPLIT),
    "a lifetime": (lambda: mortal(lifetime=dc.Gamma(2, mean="4 * a")), "a", 100 * E1, SHARED),
    "a user's clock": (lambda: mortal(lifetime=Uniform()), "a", 50, SHARED),
    "an age": (lambda: mortal(rate="4 * a * age(X)"), "a", -100 * E1, SHARED),
    "a count": (lambda: mortal(rate=1), "X", E1, SPLIT),
    "a count of 0": (lambda: mortal(0, rate=1), "X", E1, SPLIT),
    "a count from a parameter": (lambda: mortal("N - 1", rate=1), "N", E1, SPLIT),
    "a count that does not stay whole": (lambda: mortal("10 / a", rate=1), "a", -40 * E1, SPLIT),
    "a total": (lambda: build({"X": 0}, ("0 -> X", {"propensity": "N - X"}), N=3), "N", 1 - E1, SPLIT),
    "a derived parameter": (lambda: source("80 * a^2"), "a", 80 * (1 - E1), SPLIT),
    "outcomes": (lambda: source(outcomes={"X": "a", "0": "1 - a"}), "a", 20 * (1 - E1), SPLIT),
    "a chance of 1": (lambda: source(outcomes={"X": "2 * a", "0": "1 - 2 * a"}), "a", 40 * (1 - E1), SPLIT),
    "bursts": (lambda: source(assign={"X": "X + poisson(2)"}), "k", 3 * (1 - E1), SPLIT),
    "their size": (lambda: source(assign={"X": "X + poisson(a)"}), "a", 20 * (1 - E1), SHARED),
    "a trigger's time": (lambda: extended(source(), "t >= a", {"k": 0}), "a", 20 * E2, SPLIT),
    "a stop": (lambda: extended(source(), "t >= a", stop=True), "a", 20 * E2, SHARED),
    "firings": (lambda: extended(source(name="r"), observable="k * firings(r)"), "k", 40, SPLIT),
    "an integral": (lambda: extended(source(), observable="integral(X)"), "k", E1, SPLIT),
    "a compartment": (lambda: dc.load_model(SBML), "c", 10, SPLIT),
    "a narrow pulse": (
        lambda: extended(mortal(0, rate=1), observable="exp(-(200 * (a - 0.495))^2)"), "a", -400 * E1, SPLIT
    ),
}  # fmt: skip


@pytest.mark.parametrize("case", CASES)
def test_each_kind_of_parameter(case):
    make, name, exact, coupling = CASES[case]
    found = dc.sensitivity(make(), [1], name, runs=300, seed=1, workers=1)
    assert found.coupling[name] == coupling
    assert_near(found, found.names[-1], name, exact, 0.3)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["a rate", "a rate of 0", "a delay", "a count that does not stay whole"])
def test_intervals_cover_at_their_stated_rate(case):
    make, name, exact, _ = CASES[case]
    model = make()
    results = [dc.sensitivity(model, [1], name, runs=400, seed=seed, workers=1) for seed in range(150)]
    scores = np.array([(r.derivative("X", name, 1) - exact) / r.error("X", name, 1) for r in results])
    assert_share(abs(scores) < 1.96, 0.95)
    assert_share(abs(scores) < 1, 0.6827)
    assert abs(scores.mean()) < 0.35


def test_a_jump_in_the_mean_is_not_passed_off_as_a_derivative():
    found = dc.sensitivity(mortal(lifetime="a"), [0.4, 0.5], "a", runs=10, seed=1)
    assert found.derivative("X", "a", 0.4) == 0
    assert found.error("X", "a", 0.5) > 0.5 * found.derivative("X", "a", 0.5)
    assert "not smooth at t = 0.5" in repr(found)


def test_a_step_that_would_explode_is_narrowed():
    model = build({"X": 2}, ("X -> 2 X", {"rate": "b"}), ("X -> 0", {"rate": 30}), b=27)
    found = dc.sensitivity(model, [1], runs=2, seed=1, workers=1)
    assert found.step("X", "b", 1) < 1


def tangle(seed):
    """Everything that split coupling takes, mixed."""
    rng = random.Random(seed)
    model = build({"A": "4 * n", "B": 3, "C": 1, "D": 0}, k=1, n=1, h=1)
    for _ in range(rng.randint(3, 6)):
        left, right = (rng.choices("ABCD", k=rng.randint(0, 2)) for _ in range(2))
        options = {
            "rate": rng.choice(
                [
                    0.5,
                    1,
                    "k",
                    "h",
                    "k * (1 + sin(3 * t))",
                    "2 / (1 + k * t)",
                    "1 / (1 + A)",
                    "2 / (1 + A + t)",
                ]
            )
        }
        wait = rng.choice([0.3, "k / 3", dc.Gamma(2, mean=0.3)])
        options |= rng.choice(
            [
                *[{}] * 5,
                {"delay": wait, "in_flight": rng.choice([None, [0.5]])},
                {"delay": wait, "consume": "completion", "on_shortage": "skip"},
                {"stages": [("k / 4", "0"), *[(0.2, x) for x in right]]},
                {"outcomes": {"D": rng.choice([1, "k", "1 + B"]), "0": 1}},
                {"outcomes": {"C": "k", "0": 1}, "delay": 0.2},
                {"assign": {"D": "D + poisson(1)", "h": "1 / (1 + A)"}},
            ]
        )
        model.add_reaction(f"{' + '.join(left) or 0} -> {' + '.join(right) or 0}", **options)
    for condition in rng.sample(["A < 2", "t > k / 3", "t > 0.5"], rng.randint(0, 1)):
        model.add_trigger(condition, rng.choice([{"h": 2}, {"B": "B + 1"}]), delay=rng.choice([None, 0.1]))
    return model


@pytest.mark.parametrize("seeds", [range(2), pytest.param(range(2, 80), marks=pytest.mark.slow)])
def test_each_copy_of_a_pair_has_the_law_of_the_model(seeds):
    compared, options = 0, {"runs": 1000, "workers": 1, "max_events": 2000}
    for seed in seeds:
        model, name = tangle(seed), "kn"[seed % 4 == 3]
        subject, ends = Subject(model, None, None), [{name: 0.5}, {name: 2}]
        network, outputs = subject.network, subject.outputs(None)
        reach = reach_of(network, {network.index[name], *[network.index["A"]] * (name == "n")})
        try:
            alone = [dc.simulate(model, [1], parameters=end, seed=1, **options) for end in ends]
        except dc.SimulationError:
            continue
        if reach.obstacle is None:
            pair = coupled(model, reach.values, list(map(subject.start_with, ends)), outputs.values())
            together = dc.simulate(pair, [1], seed=2, **options | {"max_events": None})
            for copy, own in enumerate(alone):
                for place, output in enumerate(outputs):
                    samples = own[output][:, 0], together[output_name(place, copy)][:, 0]
                    if np.ptp(samples):
                        assert stats.mannwhitneyu(*samples).pvalue > SIGNIFICANCE, (seed, output)
                        compared += 1
    assert compared > 2 * len(seeds)


def test_the_seed_alone_decides():
    with ThreadPoolExecutor(2) as threads:
        first, second = (
            dc.sensitivity(source(), [1], names, runs=40, seed=3, **where)
            for names, where in ((["k", "g"], {"workers": 1}), (["g"], {"executor": threads}))
        )
    assert first.derivative("X", "g", 1) == second.derivative("X", "g", 1) != 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"names": ["kk"]}, "names 'kk', which is no parameter or species. Did you mean 'k'"),
        ({"names": []}, "nothing to vary"),
        ({"step": {"k": 0}}, "the step of 'k' is 0"),
        ({"step": 0.1}, "Map names to steps"),
        ({"names": "k", "step": {"g": 1}}, "step names 'g', which is not varied"),
        ({"names": "k", "step": {"k": 30}}, "is -10.0. It must be finite and not negative"),
        ({"runs": 1}, "runs is 1"),
        ({"record": ["Y"]}, "record names 'Y'"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(ValueError, match=message):
        dc.sensitivity(source(), [1], **{"runs": 4} | options)


def test_files_and_the_ranking(tmp_path):
    found = dc.sensitivity(source(), [0.5, 1], runs=200, seed=1)
    found.save(tmp_path / "s.nc")
    found.save(tmp_path / "s.csv")
    with xr.open_dataset(tmp_path / "s.nc") as saved:
        xr.testing.assert_equal(saved, found.to_xarray())
        assert saved.format_version == 1
    row = pd.read_csv(tmp_path / "s.csv").query("parameter == 'g' and time == 1").iloc[0]
    assert (row["derivative"], row["coupling"]) == (pytest.approx(found.derivative("X", "g", 1)), SPLIT)
    assert [label.get_text() for label in found.plot().get_yticklabels()] == ["a = 0.5", "g = 1", "k = 20"]
    assert found.plot().patches[-1].get_width() == pytest.approx(0.2 * found.derivative("X", "k", 1))
    again = dc.load_result(tmp_path / "s.nc")
    xr.testing.assert_identical(again.to_xarray(), found.to_xarray())
    assert repr(again) == repr(found)
    value, error = map(float, repr(found).partition("d X / d g = ")[2].splitlines()[0].split("±"))
    assert value == pytest.approx(found.derivative("X", "g", 1), rel=0.01)
    assert error == pytest.approx(found.error("X", "g", 1), rel=0.05)
    pyplot.close("all")
