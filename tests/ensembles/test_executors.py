"""What is sent to an executor: the network once for each worker, and enough small tasks."""

import pickle
import random
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from queue import SimpleQueue

import loky
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import des_chem as dc
from des_chem.ensembles import shipping
from tests.models import build


class Cluster:
    """Counts what it is sent. Its workers share a thread, but each has a memory and a name of its own."""

    def __init__(self, workers=1, lifespan=np.inf, seed=0):
        self.sizes, self.finished, self.born = [], 0, 0
        self._lifespan, self._random, self._queue = lifespan, random.Random(seed), SimpleQueue()
        self._workers = [self._new_worker() for _ in range(workers)]
        self._thread = threading.Thread(target=self._serve)

    def __enter__(self):
        self._saved = shipping._INTERPRETER, shipping._plans
        self._thread.start()
        return self

    def __exit__(self, *error):
        self._queue.put(None)
        self._thread.join()
        shipping._INTERPRETER, shipping._plans = self._saved

    def submit(self, *call):
        future, message = Future(), pickle.dumps(call)
        self.sizes.append(len(message))
        self._queue.put((future, message))
        return future

    def _new_worker(self):
        self.born += 1
        return {"name": str(self.born), "plans": {}, "done": 0}

    def _serve(self):
        for future, message in iter(self._queue.get, None):
            if future.set_running_or_notify_cancel():
                place = self._random.randrange(len(self._workers))
                worker, (function, *arguments) = self._workers[place], pickle.loads(message)
                shipping._INTERPRETER, shipping._plans = worker["name"], worker["plans"]
                try:
                    answer = function(*arguments)
                except Exception as error:
                    future.set_exception(error)
                    continue
                self.finished += isinstance(answer, bytes)
                worker["done"] += 1
                if worker["done"] >= self._lifespan:
                    self._workers[place] = self._new_worker()
                future.set_result(answer)


def ring(size):
    reactions = [(f"X{i} -> X{(i + 1) % size}", {"rate": "k"}) for i in range(size)]
    model = build({f"X{i}": 1 for i in range(size)} | {"X1": "2 * X0"}, *reactions, k=1, twice="2 * k")
    model.add_observable("real", "sqrt(X0 + twice)")
    return model


def assert_same(model, executor, **options):
    options = {"times": [0, 1], "seed": 1, "record": ["X0", "X1", "real", "k"], **options}
    here, there = dc.simulate(model, **options), dc.simulate(model, executor=executor, **options)
    assert all(here[name].tobytes() == there[name].tobytes() for name in here.names)
    assert np.array_equal(here.events, there.events)


def test_a_sweep_sends_the_network_once_and_each_task_its_own_part():
    with Cluster() as cluster:
        assert_same(ring(200), cluster, sweep={"k": np.linspace(1, 2, 100), "X0": [1, 5]})
    first, *others = cluster.sizes
    assert first > 10_000 and len(others) == 99 and max(others) < 2 * 400  # Two points a task.


def test_points_arrive_to_the_bit():
    with Cluster() as cluster:
        assert_same(
            ring(3),
            cluster,
            times=[0],
            sweep={"k": [0.0, -0.0], "X2": [2**60, 2**60 + 1]},
            record=["k", "X2"],
        )


@pytest.mark.slow
def test_each_worker_costs_a_few_copies_of_the_network():
    with Cluster(workers=5) as cluster:
        assert_same(ring(200), cluster, sweep={"k": np.linspace(1, 2, 300)})
    assert cluster.finished == 100  # Three points a task.
    assert 5 <= sum(size > 10_000 for size in cluster.sizes) < 60


@settings(max_examples=15)
@given(st.integers(1, 6), st.integers(1, 30), st.integers(0, 99))
@pytest.mark.slow
def test_workers_may_come_and_go(workers, lifespan, seed):
    with Cluster(workers, lifespan, seed) as cluster:
        assert_same(ring(3), cluster, runs=3, sweep={"k": range(12)})


@pytest.mark.slow
def test_a_million_runs_fill_a_large_cluster():
    with Cluster() as cluster:
        assert_same(ring(3), cluster, runs=10**6, times=[0.1], record=["X0"])
    assert 1000 < cluster.finished < 2000


@pytest.mark.slow
def test_an_executor_that_says_its_size_gets_tasks_for_every_core():
    with Cluster() as cluster:
        cluster._max_workers = 100
        assert_same(ring(3), cluster, runs=400, engine="simpy")
    assert cluster.finished == 400


@pytest.mark.slow
def test_a_summary_has_the_same_bits_wherever_it_runs():
    def summary(**where):
        made = dc.summarize(ring(3), [1], runs=35_001, seed=1, record=["X0", "real"], **where)
        return [(made.mean(name).tobytes(), made.var(name).tobytes()) for name in made.names]

    with Cluster(workers=3) as cluster, ThreadPoolExecutor(99) as threads:
        cluster._max_workers = 1000
        assert (
            summary(workers=1) == summary(workers=3) == summary(executor=cluster) == summary(executor=threads)
        )
    assert cluster.finished > 200


def test_a_failure_names_its_point_and_keeps_the_others():
    model = build({"X": 9}, ("X -> 0", {"propensity": 5}))
    with Cluster(workers=2) as cluster, pytest.raises(dc.SimulationError, match="at X = 0") as caught:
        dc.simulate(model, [9], runs=4, seed=1, sweep={"X": [1000, 0]}, executor=cluster)
    assert [len(point.runs) for point in caught.value.partial] == [4, 0]


@pytest.mark.slow
def test_real_processes_that_are_replaced():
    sizes = []

    class Counting(loky.ProcessPoolExecutor):
        def submit(self, *call):
            sizes.append(len(pickle.dumps(call)))
            return super().submit(*call)

    with Counting(2, timeout=0.5) as processes:
        for _ in range(2):
            assert_same(ring(200), processes, sweep={"k": np.linspace(1, 2, 400)})
            threading.Event().wait(2)  # Idle workers leave.
    assert 2 <= sum(size > 10_000 for size in sizes) < 30


@pytest.mark.slow
def test_dask_gets_the_network_once_and_a_late_worker_takes_part(tmp_path):
    distributed = pytest.importorskip("distributed")
    sizes, options = [], {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}

    class Counting(distributed.Client):
        def submit(self, *call, **settings):
            sizes.append(sum(len(part) for part in call if isinstance(part, bytes)))
            if len(sizes) == 2:
                self.cluster.scale(2)
                self.wait_for_workers(2)
            return super().submit(*call, **settings)

    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, silence_logs=50, **options) as cluster,
        Counting(cluster) as client,
    ):
        assert_same(ring(200), client, sweep={"k": np.linspace(1, 2, 400)})
        done = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(size > 10_000 for size in sizes) == 1
    assert len(done) == 2 and min(done.values()) > 0
