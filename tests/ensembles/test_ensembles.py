import _thread
import copy
import importlib
import itertools
import json
import multiprocessing
import os
import pickle
import signal
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import des_chem as dc
from tests.models import build
from tests.stats import assert_uncorrelated


def birth_and_death(**options):
    return build({"X": 0}, ("0 -> X", {"rate": "k", **options}), ("X -> 0", {"rate": "d"}), k=5, d=1)


def sometimes_failing():
    return build({"X": 9}, ("X -> 0", {"propensity": 5}))


def test_shapes_and_defaults(engine):
    model = birth_and_death()
    model.add_observable("late", "X + k*t")
    one = dc.simulate(model, 2, engine=engine)
    assert one.engine == engine and np.array_equal(one.times, np.linspace(0, 2, 101))
    assert one["X"].shape == (101,) and one["X"].dtype == np.int64
    assert np.array_equal(one["late"], one["X"] + 5 * one.times)
    again = dc.simulate(model, 2, runs=3, seed=one.seed, record="X", engine=engine)
    assert again.names == ["X"] and np.array_equal(again["X"][0], one["X"])
    assert dc.simulate(model, 2, engine=engine).seed != one.seed


@pytest.mark.parametrize("clock", [None, dc.Gamma(2)])
def test_runs_seeds_and_channels_are_independent(clock):
    options = {"rate": 30, "clock": clock}
    model = build({"A": 0, "B": 0}, ("0 -> A", options), ("0 -> B", options))
    first, second = (dc.simulate(model, [1], runs=3000, seed=seed) for seed in (1, 2**64 + 1))
    assert_uncorrelated(first["A"], first["B"])
    assert_uncorrelated(first["A"], second["A"])
    assert_uncorrelated(first["A"][1:], first["A"][:-1])
    assert_uncorrelated(first["A"][1:], first["B"][:-1])


def test_the_last_run_index_is_a_run_like_any_other():
    runs = range(2**32 - 20, 2**32)
    both = [
        dc.simulate(birth_and_death(), 1, runs=runs, seed=1, engine=e)["X"] for e in ("simpy", "compiled")
    ]
    assert np.array_equal(*both)


def test_overrides_reach_computed_values_and_leave_the_model_alone():
    model = build({"A": "N - B", "B": 1}, N=10, half="N/2")
    result = dc.simulate(model, [0], parameters={"N": 20}, initial={"B": 3}, record=["A", "half"])
    assert (result["A"], result["half"]) == (17, 10)
    assert dc.simulate(model, [0])["A"] == 9


def test_a_model_can_change_between_calls():
    model = build({"X": 0})
    assert dc.simulate(model, [9])["X"] == 0
    model.add_reaction("0 -> X", 1, clock=dc.Deterministic())
    assert dc.simulate(model, [9])["X"] == 9
    model.volume = 2
    assert dc.simulate(model, [9])["X"] == 18
    model.name = "renamed"
    assert dc.simulate(model, [9]).model_name == "renamed"


def test_a_sweep_is_its_points_one_by_one(engine):
    model, options = (
        birth_and_death(delay="k/10"),
        {"runs": 9, "seed": 1, "engine": engine, "record": ["X", "k"]},
    )
    swept = dc.simulate(model, [0, 2], sweep={"k": [1, 2.5, 0], "X": [0, 7]}, **options)
    assert swept["X"].shape == (3, 2, 9, 2) and swept.parameters == {"d": 1}
    for i, j in np.ndindex(3, 2):
        k, count = swept.sweep["k"][i], swept.sweep["X"][j]
        point = dc.simulate(model, [0, 2], parameters={"k": k}, initial={"X": count}, **options)
        assert np.array_equal(swept["X"][i, j], point["X"]) and (swept["k"][i, j] == k).all()


@pytest.mark.parametrize("where", [{"workers": 1}, {"workers": 3}, {"engine": "simpy"}])
def test_a_failing_run_is_named_and_can_be_replayed(where):
    model = sometimes_failing()
    with pytest.raises(dc.SimulationError) as caught:
        dc.simulate(model, [1], runs=500, seed=7, **where)
    error = caught.value
    assert f"seed=7, run={error.run}" in str(error) and error.run > 0
    before = dc.simulate(model, [1], runs=error.run, seed=7)
    assert np.array_equal(error.partial["X"][: error.run], before["X"])
    assert error.run not in error.partial.runs
    with pytest.raises(dc.SimulationError) as replayed:
        dc.trace(model, 1, seed=error.seed, run=error.run)
    assert (str(replayed.value), replayed.value.time) == (str(error), error.time)
    assert replayed.value.partial["X"].tolist() == list(range(8, -1, -1))


def test_a_failure_in_a_sweep_names_the_point():
    with pytest.raises(dc.SimulationError, match="at X = 0") as caught:
        dc.simulate(sometimes_failing(), [9], runs=4, seed=1, sweep={"X": [1000, 0]})
    assert [len(point.runs) for point in caught.value.partial] == [4, 0]


def test_an_exception_in_a_users_clock_reaches_the_user(engine):
    class Broken(dc.Clock):
        def sample(self, rng, size):
            raise ZeroDivisionError("mine")

    with pytest.raises(ZeroDivisionError, match="mine") as caught:
        dc.simulate(birth_and_death(clock=Broken()), 1, runs=3, seed=5, engine=engine)
    assert "seed=5, run=0" in caught.value.__notes__[0]


def test_a_result_too_large_for_memory_is_refused():
    with pytest.raises(dc.ModelError, match=r"GB.*summarize"):
        dc.simulate(birth_and_death(), np.arange(10_000), runs=4_000_000_000)


def interrupted(work, seconds):
    """What `work` raises on Ctrl-C, which is pressed after `seconds` at the latest."""
    timer = threading.Timer(seconds, _thread.interrupt_main)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt) as caught:
            work()
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, previous)
    return caught.value


@pytest.mark.parametrize("options", [{}, {"runs": 64}, {"engine": "simpy"}, {"executor": ThreadPoolExecutor}])
def test_ctrl_c_stops_a_run_that_would_take_years(options):
    with ThreadPoolExecutor(2) as threads:
        options = {"executor": threads} if "executor" in options else options
        dc.simulate(birth_and_death(), 1, **options)
        error = interrupted(lambda: dc.simulate(birth_and_death(), 1e18, **options), 0.2)
    assert len(error.partial.runs) == 0


def test_ctrl_c_stops_a_trace():
    model = build({"X": 0}, ("0 -> X", {"propensity": "1e-20*(1 + sin(t))"}))
    dc.trace(model, 1)
    interrupted(lambda: dc.trace(model, 1e15, seed=1), 0.2)


def test_ctrl_c_keeps_the_runs_that_finished(engine):
    blocks = itertools.count()

    class Impatient(dc.Gamma):
        def sample(self, rng, size):
            if next(blocks) == 200:
                _thread.interrupt_main()
            return super().sample(rng, size)

    model, options = birth_and_death(clock=Impatient(2)), {"times": [2], "seed": 1, "workers": 1}
    partial = interrupted(lambda: dc.simulate(model, runs=10**6, engine=engine, **options), 600).partial
    assert 100 < len(partial.runs) < 10**6
    for row in (0, -1):
        run = int(partial.runs[row])
        assert dc.simulate(model, runs=range(run, run + 1), **options).events == partial.events[row]


@pytest.fixture
def private(tmp_path):
    """A user's module that no other process can import, with a second one that it relies on."""
    (tmp_path / "private_shapes.py").write_text(
        "def draw(rng, size):\n    return rng.gamma(3, 1 / 3, size)\n"
    )
    (tmp_path / "private_clocks.py").write_text(
        "import des_chem as dc\nimport private_shapes\n"
        "class Erlang(dc.Clock):\n"
        "    def sample(self, rng, size):\n        return private_shapes.draw(rng, size)\n"
        "def law(state, t):\n    return state['X'] / 2\n"
    )
    sys.path.insert(0, str(tmp_path))
    module = importlib.import_module("private_clocks")
    sys.path.remove(str(tmp_path))
    yield module
    del sys.modules["private_clocks"], sys.modules["private_shapes"]


def assert_same_as_here(model, runs=40, **where):
    here, there = (dc.simulate(model, 3, runs=runs, seed=1, **w) for w in ({"workers": 1}, where))
    assert np.array_equal(here["X"], there["X"]) and np.array_equal(here.draws, there.draws)


def test_a_thread_pool_needs_nothing_to_be_pickled():
    lock, model = threading.Lock(), birth_and_death()
    with ThreadPoolExecutor(2) as threads:
        assert_same_as_here(model, executor=threads)
        model.add_reaction("0 -> X", propensity=lambda state, t: 1 + lock.locked(), reads=[])
        assert_same_as_here(model, executor=threads)
    with pytest.raises(dc.ModelError, match=r"cannot be sent to another process.*workers=1"):
        dc.simulate(model, 1, runs=40, workers=2)


def test_a_process_pool(private):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as processes:
        assert_same_as_here(birth_and_death(clock=private.Erlang()), executor=processes)
        with pytest.raises(dc.SimulationError, match="negative") as caught:
            dc.simulate(sometimes_failing(), [1], runs=100, seed=7, executor=processes)
    assert caught.value.reaction == "X -> 0" and len(caught.value.partial.runs) >= caught.value.run


def test_workers_for_python_callables(private):
    model = birth_and_death()
    model.add_reaction("X -> 0", propensity=private.law, reads=["X"])
    assert_same_as_here(model, workers=2)


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker(private, tmp_path):
    distributed = pytest.importorskip("distributed")
    flag, parent = str(tmp_path / "killed"), os.getpid()

    class Fatal(private.Erlang):
        """It ends the first worker that gets well into its share of the runs."""

        def sample(self, rng, size):
            gaps = super().sample(rng, size)
            if gaps[0] > 2 and os.getpid() != parent:
                try:
                    os.mkdir(flag)
                except FileExistsError:
                    return gaps
                os._exit(1)
            return gaps

    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, silence_logs=50, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert_same_as_here(birth_and_death(clock=Fatal()), runs=200, executor=client)
    assert os.path.isdir(flag)


class ReportsItsProcess(dc.Clock):
    def __init__(self, folder):
        self.folder = folder

    def sample(self, rng, size):
        (self.folder / str(os.getpid())).touch()
        return rng.gamma(2, 0.5, size)


@pytest.mark.slow
def test_many_short_runs_with_a_sampled_clock_move_to_processes(tmp_path, monkeypatch):
    monkeypatch.setattr("des_chem.ensembles.dispatch._SECONDS_WORTH_PROCESSES", 0)
    model = build({"X": 0}, ("0 -> X", {"rate": 5, "clock": ReportsItsProcess(tmp_path)}))
    alone, spread = (dc.simulate(model, 2, runs=1000, seed=1, workers=workers) for workers in (1, 2))
    assert spread.engine == "compiled"
    assert np.array_equal(spread["X"], alone["X"])
    assert len(list(tmp_path.iterdir())) > 1


@pytest.mark.slow
def test_a_very_large_network_has_one_path_on_both_engines():
    """It is large enough for the kernel to fetch ahead."""
    size = 17_000
    model = build(
        {f"X{i}": 1 for i in range(size)}, *[(f"X{i} -> X{(i + 1) % size}", {"rate": 1}) for i in range(size)]
    )
    simpy, compiled = (dc.trace(model, 0.02, seed=1, record=["X0"], engine=e) for e in ("simpy", "compiled"))
    assert len(simpy) > 200
    assert simpy.equals(compiled)


@given(st.floats(0, 1e6), st.floats(1e-3, 1e9))
def test_an_end_time_stands_for_101_even_times(start, span):
    times = dc.simulate(build({"X": 0}), start + span, start=start).times
    assert times.tolist() == np.linspace(start, start + span, 101).tolist()


def test_pandas_copies_the_attrs_of_a_trace_without_visiting_each_name():
    model = build({f"X{n}": 1 for n in range(200)}, ("X0 -> X1", {"rate": "k"}), k=9)
    trace, calls = dc.trace(model, 9, seed=1), []
    sys.setprofile(lambda frame, event, _: calls.append(event))
    copy.deepcopy(trace.attrs)
    sys.setprofile(None)
    assert calls.count("call") < len(model.species)
    [(_, group)] = trace.groupby("name")
    assert group.attrs == trace.attrs == json.loads(json.dumps(trace.attrs))
    group.attrs["initial"]["X0"] = 5
    assert trace.attrs["initial"] == dict(model.species) and trace.attrs["parameters"] == {"k": 9}
    pickled = pickle.dumps(trace)
    assert b"des_chem" not in pickled and pickle.loads(pickled).attrs == trace.attrs
