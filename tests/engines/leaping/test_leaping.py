"""Leaps as a method of `simulate`: their results, their refusals and what always holds."""

import math
import pickle
import random
import signal
import threading
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import des_chem as dc
from des_chem.network.build import network_of
from tests.engines.leaping.answers import ANSWERS, birth_death, gene, lotka_volterra, model_of
from tests.random_models import random_gsmp, random_mass_action
from tests.stats import assert_mean

LEAPS = {"method": "tau_leaping", "seed": 1}


def with_parameters():
    model = model_of({"X": 0}, ("0 -> X", {"rate": "k", "delay": dc.Gamma(3, mean="tau")}), ("X -> 0", 1))
    model.add_parameters(k=1e6, tau=0.5)
    return model


def assert_same(first, second):
    for name in first.names:
        np.testing.assert_array_equal(first[name], second[name])
    np.testing.assert_array_equal(first.events, second.events)


def test_results_say_that_they_are_approximate(tmp_path):
    options = {"runs": 3, "seed": 1, "method": dc.TauLeaping(0.05)}
    result, summary = dc.simulate(gene(), 1, **options), dc.summarize(gene(), 1, **options)
    result.save(tmp_path / "leaps.nc")
    for each in (result, summary, dc.load_result(tmp_path / "leaps.nc"), pickle.loads(pickle.dumps(result))):
        assert (each.method, each.approximate, each.epsilon) == ("tau_leaping", True, 0.05)
        assert "tau_leaping (approximate, epsilon 0.05)" in repr(each)
        assert each.to_xarray().attrs["epsilon"] == 0.05
    np.testing.assert_allclose(summary.mean("D"), result.mean("D"))
    exact = dc.simulate(gene(), 0.1, seed=1)
    assert (exact.approximate, exact.epsilon) == (False, None)
    assert "approximate" not in repr(exact)


def test_the_name_stands_for_the_default():
    assert_same(
        dc.simulate(gene(), 1, **LEAPS), dc.simulate(gene(), 1, seed=1, method=dc.TauLeaping(epsilon=0.03))
    )


@pytest.mark.parametrize(
    "name",
    [
        *("switching_gene", "outcomes delayed"),
        *(
            pytest.param(name, marks=pytest.mark.slow)
            for name in ("stages", "rate_in_time pulse", "variable_of_counts", "ages")
        ),
    ],
)
def test_a_run_depends_on_the_seed_and_its_index_alone(name):
    model, times, _ = ANSWERS[name]()
    whole = dc.simulate(model, times, runs=6, workers=1, **LEAPS)
    assert_same(whole, dc.simulate(model, times, runs=6, workers=2, **LEAPS))
    last = dc.simulate(ANSWERS[name]().model, times, runs=range(5, 6), **LEAPS)
    assert all(np.array_equal(last[each][0], whole[each][5]) for each in whole.names)
    assert len(set(whole.draws.tolist())) > 1


def test_sweeps_and_values_for_each_run():
    model, delays = with_parameters(), [0.25, 1.0]
    swept = dc.simulate(model, [1, 2], runs=2, sweep={"tau": delays}, **LEAPS)
    each = dc.simulate(model, [1, 2], per_run={"tau": delays}, **LEAPS)
    for place, delay in enumerate(delays):
        alone = dc.simulate(with_parameters(), [1, 2], runs=2, parameters={"tau": delay}, **LEAPS)
        np.testing.assert_array_equal(swept["X"][place], alone["X"])
        np.testing.assert_array_equal(each["X"][place], alone["X"][place])
    assert swept.sel(tau=1.0).epsilon == 0.03


@pytest.mark.slow
def test_another_process_gives_the_same_runs():
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        far = dc.simulate(with_parameters(), 2, runs=4, executor=executor, **LEAPS)
    assert_same(far, dc.simulate(with_parameters(), 2, runs=4, **LEAPS))


@pytest.mark.parametrize("start", [5, 1e6])
def test_a_later_start(start):
    result = dc.simulate(birth_death(1e13, 0), [start + 1], start=start, **LEAPS)
    assert result["X"].tolist() == [pytest.approx(1e13 * (1 - math.exp(-1)), rel=1e-5)]


def test_a_small_model_has_the_path_of_the_exact_method():
    for model in (birth_death(10), gene(1, 3), ANSWERS["delayed_into_scarce"]().model):
        options = {"runs": 10, "seed": 1}
        assert_same(
            dc.simulate(model, 0.3, method="tau_leaping", **options), dc.simulate(model, 0.3, **options)
        )


def test_the_cost_does_not_grow_with_the_size():
    for make in (
        lotka_volterra,
        lambda size: model_of({"X": 0}, ("0 -> X", {"rate": size, "delay": dc.Gamma(4)})),
    ):
        small, large = (dc.simulate(make(size), [10], **LEAPS).draws for size in (1e7, 1e15))
        assert large < 2 * small


def test_outputs_see_a_switch_at_its_very_time():
    model = model_of({"X": 0}, ("0 -> X", {"propensity": "1e12 * (1 <= t < 2)", "delay": 0.5}))
    counts = dc.simulate(model, [1.5, 1.501, 2.5, 9], runs=5, **LEAPS)["X"]
    assert not counts[:, 0].any()
    np.testing.assert_allclose(counts[:, 1], 1e9, rtol=1e-3)
    np.testing.assert_array_equal(counts[:, 2], counts[:, 3])


@pytest.mark.parametrize("rate", [3000, 1e9])
def test_nothing_passes_its_stages_too_soon(rate):
    model = model_of({"X": 0}, ("0 -> X", {"rate": rate, "stages": [(0.375, "0"), (0.25, "X")]}))
    counts = dc.simulate(model, [0.625, 0.75], runs=100, **LEAPS)["X"]
    assert not counts[:, 0].any()
    assert_mean(counts[:, 1], rate / 8, rate / 8)


def test_a_flood_at_one_instant():
    model = model_of(
        {"X": 0}, ("0 -> X", {"propensity": "1e9 * (t < 0.5)", "delay": "max(0, 1 - t)"}), ("X -> 0", 1)
    )
    counts = dc.simulate(model, [0.99, 2], **LEAPS)["X"]
    assert counts.tolist() == [0, pytest.approx(0.5e9 * math.exp(-1), rel=1e-3)]


def test_completions_in_flight_and_regular_clocks_keep_their_times():
    model = birth_death(1e9)
    model.add_species(Y=0, Z=0)
    model.add_reaction("0 -> Y", rate=0, delay=1, in_flight=list(np.arange(1, 101) / 64))
    model.add_reaction("0 -> Z", rate=8, clock=dc.Deterministic())
    result = dc.simulate(model, [0.5, 1, 1.5], **LEAPS)
    assert (result["Y"].tolist(), result["Z"].tolist()) == ([32, 64, 96], [4, 8, 12])


def test_max_events_counts_every_firing():
    assert dc.simulate(birth_death(1e6), 1, max_events=2_100_000, **LEAPS).events > 1_900_000
    with pytest.raises(
        dc.SimulationError, match=r"max_events = 1900000.*runs=range\(0, 1\) replays"
    ) as caught:
        dc.simulate(birth_death(1e6), 1, runs=3, max_events=1_900_000, **LEAPS)
    assert caught.value.partial.approximate


@pytest.mark.parametrize(
    ("species", "reaction", "message"),
    [
        (1e6, ("X -> 2 X", 1), "would overflow"),
        (1e6, ("X -> 0", {"propensity": 1e6}), "would go negative"),
        (1e6, ("X -> 0", {"rate": 1, "delay": 2, "consume": "completion"}), "its completion found X = 0"),
        (0, ("0 -> X", {"propensity": "1e9 * (1 - t)"}), "its propensity is -"),
        (0, ("0 -> X", {"propensity": "1e9 - 3 * X"}), "its propensity is -"),
        (0, ("0 -> X", {"rate": 1e9, "delay": "1 - t"}), "its delay or lifetime is -"),
    ],
)
def test_faults_are_those_of_the_exact_method(species, reaction, message):
    with pytest.raises(dc.SimulationError, match=message):
        dc.simulate(model_of({"X": species}, reaction), 50, **LEAPS)


def test_ctrl_c_stops_a_long_run():
    dc.simulate(birth_death(1e9), 1, **LEAPS)
    timer = threading.Timer(0.1, signal.raise_signal, [signal.SIGINT])
    timer.start()
    with pytest.raises(KeyboardInterrupt) as caught:
        dc.simulate(birth_death(1e9), 1e12, **LEAPS)
    timer.join()
    assert caught.value.partial.method == "tau_leaping"


@pytest.mark.parametrize("epsilon", [0, 1, -0.1, math.nan, "0.03", None])
def test_a_bad_epsilon(epsilon):
    with pytest.raises(dc.ModelError, match="between 0 and 1"):
        dc.TauLeaping(epsilon)


def test_what_cannot_leap_is_refused_by_name():
    model, with_callback = gene(), gene()
    with_callback.add_reaction("D -> 0", propensity=lambda state, t: state["D"], reads=["D"], name="loss")
    snapshot = dc.simulate(model, 0.1, snapshot=True).snapshot
    for call, message in (
        (lambda: dc.trace(model, 1, **LEAPS), "has no trace"),
        (
            lambda: dc.simulate(model, 1, snapshot=True, method=dc.TauLeaping()),
            "'tau_leaping' has no snapshots",
        ),
        (lambda: dc.simulate(model, 1, start=snapshot, **LEAPS), "has no snapshots"),
        (lambda: dc.simulate(model, 1, engine="simpy", **LEAPS), "engine='simpy'"),
        (lambda: dc.simulate(with_callback, 1, **LEAPS), "reaction 'loss' is a Python callable"),
        (lambda: dc.simulate(model, 1, method=dc.TauLeaping), "Call it"),
        (lambda: dc.simulate(model, 1, method="tau-leaping"), "Did you mean 'tau_leaping'"),
    ):
        with pytest.raises(dc.ModelError, match=message):
            call()


def sizes_for(model, seed, *sizes):
    network, rng = network_of(model), random.Random(seed)
    mortal = {network.species[population.species] for population in network.populations}
    return {name: rng.choice(sizes) for name in model.species if name not in mortal and "token" not in name}


@pytest.mark.slow
@settings(max_examples=15)
@given(
    st.integers(0, 10**6), st.sampled_from([random_mass_action, random_gsmp]), st.sampled_from([0.03, 0.6])
)
def test_counts_are_never_negative(seed, make, epsilon):
    model = make(seed)
    options = {"initial": sizes_for(model, seed, 0, 3, 100, 3000), "max_events": 20_000, "runs": 3}
    try:
        result = dc.simulate(model, np.linspace(0, 1, 5), seed=seed, method=dc.TauLeaping(epsilon), **options)
    except dc.SimulationError as error:  # Many of these models are faulty, or explode.
        result = error.partial
    assert all((result[name] >= 0).all() for name in model.species)


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.sampled_from([0.01, 0.03, 0.9]))
def test_mass_is_conserved_to_the_molecule(seed, epsilon):
    rng, masses = random.Random(seed), {"A": 1, "B": 1, "C": 2, "D": 3}
    size = rng.choice([300, 10**6, 10**17])
    model = model_of({name: rng.choice([0, 5, size]) for name in masses})
    sides = rng.choice([["A", "B"], ["2 A", "A + B", "C"]]), ["A + C", "D", "B + C"], ["C", "2 B"]
    for number in range(rng.randint(2, 6)):
        left, right, other = rng.choices(rng.choice(sides), k=3)
        rate = rng.choice([0.5, 3]) / (size if len(left) > 1 else 1)
        law = {"rate": rng.choice([rate, f"{rate} * (1 + sin(3 * t))"]), "name": f"r{number}"}
        if rng.random() < 0.3:
            law, right = law | {"outcomes": {right: 1} | {other: 2}}, "0"
        model.add_reaction(f"{left} -> {right}", **law)
    result = dc.simulate(model, [0, 1, 8], runs=2, seed=seed, method=dc.TauLeaping(epsilon))
    total = sum(mass * result[name] for name, mass in masses.items())
    assert (total == total[:, :1]).all()
    assert all((result[name] >= 0).all() for name in masses)
