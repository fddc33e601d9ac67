"""What will not fit is refused, by the tightest limit that applies."""

import subprocess
import sys
from pathlib import Path

import pytest

import des_chem as dc
from des_chem import free_memory
from des_chem.ensembles import plan
from tests.models import build

MB = 10**6
UNLIMITED = 9223372036854771712
V1 = "36 32 0:33 {root} {mount} rw,relatime shared:9 - cgroup cgroup rw,memory"
V2 = "42 32 0:39 {root} {mount} rw,relatime - cgroup2 cgroup2 rw"


def v1(limit, usage=0, statistics=""):
    return {"memory.limit_in_bytes": limit, "memory.usage_in_bytes": usage, "memory.stat": statistics}


def v2(limit, usage=0, statistics="", high="max"):
    return {"memory.max": limit, "memory.high": high, "memory.current": usage, "memory.stat": statistics}


@pytest.fixture
def contain(tmp_path, monkeypatch):
    def contain(membership, mount_line, root, groups):
        mount = tmp_path / "control groups"
        (tmp_path / "cgroup").write_text(f"3:cpu,cpuacct:/elsewhere\n{membership}\n")
        (tmp_path / "mountinfo").write_text(
            "22 1 8:1 / / rw - ext4 /dev/sda1 rw\n"
            + mount_line.format(root=root, mount=str(mount).replace(" ", r"\040"))
        )
        for group, files in groups.items():
            (mount / group).mkdir(parents=True, exist_ok=True)
            for name, content in files.items():
                (mount / group / name).write_text(f"{content}\n")
        monkeypatch.setattr(free_memory, "_PROCESS", tmp_path)

    return contain


# In each, 50 MB is free.
CONTAINERS = {
    "docker, v2": ("0::/", V2, "/", {"": v2(80 * MB, 30 * MB)}),
    "docker, v1": ("4:memory:/docker/abc", V1, "/docker/abc", {"": v1(80 * MB, 30 * MB)}),
    "slurm, v2": (
        "0::/slurm/job_7/step_0/task_0",
        V2,
        "/",
        {
            "slurm/job_7": v2(90 * MB, 40 * MB),  # Other tasks of the job use memory too.
            "slurm/job_7/step_0": v2(70 * MB, 5 * MB),
            "slurm/job_7/step_0/task_0": v2("max", 5 * MB),
            "slurm/job_8": v2(MB),
        },
    ),
    "slurm, v1": (
        "4:memory:/slurm/job_7/step_0\n0::/",
        V1,
        "/",
        {"": v1(UNLIMITED), "slurm/job_7": v1(60 * MB, 10 * MB), "slurm/job_7/step_0": v1(UNLIMITED)},
    ),
    "a hidden parent": (
        "4:memory:/",
        V1,
        "/",
        {"": v1(UNLIMITED, 0, f"hierarchical_memory_limit {50 * MB}")},
    ),
    "throttled": ("0::/a", V2, "/", {"a": v2("max", high=50 * MB)}),
    "cached files, v2": ("0::/", V2, "/", {"": v2(80 * MB, 79 * MB, f"anon 9\ninactive_file {49 * MB}")}),
    "cached files, v1": ("4:memory:/", V1, "/", {"": v1(80 * MB, 79 * MB, f"total_active_file {49 * MB}")}),
}


@pytest.mark.parametrize("container", CONTAINERS.values(), ids=CONTAINERS)
def test_the_limit_of_a_container(contain, container):
    contain(*container)
    assert free_memory.shortage(50 * MB) is None
    assert free_memory.shortage(51 * MB).startswith("51 MB, but 50 MB is free under the memory limit of this")


def test_without_control_groups_the_machine_is_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(free_memory, "_PROCESS", tmp_path)
    assert free_memory.shortage(20 * MB) is None
    assert free_memory.shortage(1e18).endswith("is free on this machine")


def test_every_guard_heeds_the_container(contain, engine):
    contain("0::/", V2, "/", {"": v2(12 * MB)})
    births = build({"X": 0}, ("0 -> X", {"rate": 1000}))
    mortal, aged = (build({"X": 10**6}, ("X -> 0", {"lifetime": dc.Gamma(2)})) for _ in range(2))
    aged.set_ages("X", 1)
    for work, message in (
        (lambda: dc.simulate(births, 1, runs=10**5, engine=engine), "a result of"),
        (lambda: dc.summarize(births, range(1000), runs=1, engine=engine), "a summary of"),
        (lambda: dc.trace(births, 10**4, engine=engine), "the trace has reached"),
        (lambda: dc.simulate(mortal, 1, engine=engine), "separate clocks"),
        (lambda: dc.simulate(aged, 1, engine=engine), "separate clocks"),
    ):
        with pytest.raises(dc.DesChemError, match=f"{message}.*12 MB is free.*container"):
            work()


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (dc.simulate, {"sweep": dict.fromkeys("abX", range(10**4))}, "a sweep of 1,000,000,000,000 points"),
        (dc.simulate, {"sweep": {"a": range(10**20)}}, "a sweep of"),
        (dc.simulate, {"sweep": {"a": range(10**4)}, "runs": 10**9}, "a result of"),
        (dc.summarize, {"sweep": {"a": range(10**4)}, "runs": 1, "bins": 10**8}, "each of 10,000 points"),
        (dc.simulate, {"times": range(10**14)}, "times has 100,000,000,000,000 values"),
    ],
)
def test_what_is_too_large_is_refused_before_any_of_it_is_built(function, options, message, monkeypatch):
    monkeypatch.setattr(plan, "RunStarts", None)
    with pytest.raises(dc.ModelError, match=message):
        function(build({"X": 0}, a=1, b=1), **{"times": 1, **options})


CAPPED = """
import resource, psutil, des_chem as dc
model = dc.Model()
model.add_species(X=0)
model.add_parameters(a=1, b=1)
dc.simulate(model, 1, engine="simpy")
cap = psutil.Process().memory_info().{field} + 300_000_000
resource.setrlimit(resource.{limit}, (cap, cap))
for options in {{"runs": 10**6}}, {{"sweep": dict.fromkeys("ab", range(2000))}}, {{"runs": 100}}:
    try:
        print(dc.simulate(model, 1, engine="simpy", workers=1, **options)["X"].shape)
    except dc.ModelError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these limits")
@pytest.mark.parametrize(
    ("limit", "field", "flag"), [("RLIMIT_AS", "vms", "-v"), ("RLIMIT_DATA", "data", "-d")]
)
@pytest.mark.slow
def test_the_limit_of_a_process(limit, field, flag):
    command = [sys.executable, "-c", CAPPED.format(limit=limit, field=field)]
    done = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True, check=True)
    result, sweep, fitting = done.stdout.splitlines()
    assert result.startswith("a result of") and f"(ulimit {flag})" in result
    assert sweep.startswith("a sweep of 4,000,000 points") and f"(ulimit {flag})" in sweep
    assert fitting == "(100, 101)"
