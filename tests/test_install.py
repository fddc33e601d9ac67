"""The package installs into a fresh environment and does the main job away from the checkout."""

import csv
import math
import os
import shutil
import statistics
import subprocess
import sys
import venv
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

ROOT = Path(__file__).resolve().parents[1]


def call(*command, folder):
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def wheel(folder):
    call(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", "wheels", ROOT, folder=folder)
    (built,) = (folder / "wheels").glob("des_chem-*-py3-none-any.whl")
    return built


def git_url(folder):
    if not (ROOT / ".git").exists():
        pytest.skip("this copy is not a git checkout")
    return f"git+{ROOT.as_uri()}"


@pytest.mark.parametrize("source", [wheel, git_url])
def test_an_install_runs_the_main_job(source, tmp_path):
    home = tmp_path / "environment"
    venv.create(home, with_pip=True)
    programs = home / ("Scripts" if os.name == "nt" else "bin")
    python, des_chem = programs / "python", programs / "des-chem"
    call(python, "-m", "pip", "install", "--no-compile", source(tmp_path), folder=tmp_path)
    package = Path(
        call(python, "-c", "import des_chem; print(des_chem.__file__)", folder=tmp_path).strip()
    ).parent
    assert package.is_relative_to(home)
    assert (package / "py.typed").exists()

    shutil.copy(ROOT / "examples" / "paper_example_2.py", tmp_path / "gene.py")
    call(des_chem, "convert", "gene.py", "gene.xml", folder=tmp_path)
    call(des_chem, "trace", "gene.xml", "--html", "gene.html", folder=tmp_path)
    job = ["--until", "30", "--runs", "1000", "--seed", "1", "--points", "7", "--engine", "compiled"]
    rows = csv.DictReader(call(des_chem, "run", "gene.xml", *job, folder=tmp_path).splitlines())
    counts = [int(row["mRNA"]) for row in rows if row["time"] == "30.0"]
    assert len(counts) == 1000
    assert abs(statistics.mean(counts) - 75) < 3.9 * math.sqrt(262.5 / 1000)  # Significance 1e-4.

    call(des_chem, "run", "gene.py", *job, "--out", "a.nc", "--plot", "a.png", folder=tmp_path)
    read = (
        "import des_chem as dc; print(dc.load_result('a.nc').to_xarray()['mRNA'].sel(time=30).sum().item())"
    )
    assert int(call(python, "-c", read, folder=tmp_path)) == sum(counts)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    shutil.rmtree(home)
