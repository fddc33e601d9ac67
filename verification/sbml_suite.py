"""Run the SBML Discrete Stochastic Model Test Suite and print the table of docs/sbml-suite.md.

python verification/sbml_suite.py [--runs 10000] [--engine compiled] [--cases 1 30]
"""

import argparse
import sys
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import des_chem as dc

SUITE = Path(__file__).resolve().parents[2] / "shared" / "sbml" / "dsmts"
LEVELS = {2: "l2v4", 3: "l3v1"}
# The suite's own ranges. An exact sampler leaves the first at 0.27% of times, in clusters.
SUITE_Z, SUITE_Y = 3, 5
# No time may leave these: two-sided levels of 7e-6 and 6e-7 for each.
MEAN_LIMIT, VARIANCE_LIMIT = 4.5, 5


class Score(NamedTuple):
    """How one sample compares with the exact means and standard deviations."""

    points: int
    z_misses: int
    y_misses: int
    largest_z: float
    # As the suite's Y, but with a standard error from the fourth moment, so it holds for heavy tails.
    largest_v: float
    exact: bool

    @property
    def passed(self) -> bool:
        return self.exact and self.largest_z < MEAN_LIMIT and self.largest_v < VARIANCE_LIMIT


def score(sample: np.ndarray, mean: np.ndarray, deviation: np.ndarray) -> Score:
    """Judge `sample`, of shape (runs, points). Where the deviation is 0, every run must match."""
    runs, random = len(sample), deviation > 0
    exact = bool(np.all(sample[:, ~random] == mean[~random]))
    sample, mean, deviation = sample[:, random].astype(float), mean[random], deviation[random]
    squares = (sample - sample.mean(axis=0)) ** 2
    variance = sample.var(axis=0, ddof=1)
    z = np.sqrt(runs) * (sample.mean(axis=0) - mean) / deviation
    y = np.sqrt(runs / 2) * (variance / deviation**2 - 1)
    error = squares.std(axis=0) / np.sqrt(runs)
    v = np.divide(variance - deviation**2, error, out=y.copy(), where=error > 0)
    z, y, v = np.abs([z, y, v])
    misses = int(np.sum(z >= SUITE_Z)), int(np.sum(y >= SUITE_Y))
    return Score(len(z), *misses, z.max(initial=0), v.max(initial=0), exact)


def run_case(suite: Path, case: int, level: int, runs: int = 10_000, seed: int = 0, **options: Any) -> Score:
    """Simulate one file, with a seed of its own. `options` go to `simulate`."""
    stem = f"{suite}/{case:05}/{case:05}"
    lines = Path(f"{stem}-settings.txt").read_text().splitlines()
    settings = {key: value.strip() for key, _, value in (line.partition(":") for line in lines)}
    names = [name.strip() for name in settings["variables"].split(",")]
    expected = pd.read_csv(f"{stem}-results.csv").rename(columns=str.strip)
    model = dc.load_model(f"{stem}-sbml-{LEVELS[level]}.xml")
    times = expected.iloc[:, 0].to_numpy(float)
    result = dc.simulate(
        model, times, runs=runs, seed=1000 * seed + 10 * case + level, record=names, **options
    )
    return score(
        np.hstack([result[name] for name in names]),
        np.concatenate([expected[f"{name}-mean"] for name in names]),
        np.concatenate([expected[f"{name}-sd"] for name in names]),
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--suite", type=Path, default=SUITE, help="the folder of the cases")
    parser.add_argument("--runs", type=int, default=10_000)
    parser.add_argument("--engine", choices=("auto", "simpy", "compiled"), default="auto")
    parser.add_argument("--cases", type=int, nargs="+", default=range(1, 40))
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if not arguments.suite.is_dir():
        parser.error(f"the suite is not in {arguments.suite}. Give its folder with --suite.")
    print("| Case | Level | Points | Z misses | Y misses | Largest Z | Largest V | Verdict |")
    print("|---|---|---|---|---|---|---|---|")
    scores = []
    for case in arguments.cases:
        for level in LEVELS:
            s = run_case(
                arguments.suite, case, level, arguments.runs, arguments.seed, engine=arguments.engine
            )
            scores.append(s)
            print(
                f"| {case:05} | {level} | {s.points} | {s.z_misses} | {s.y_misses} | {s.largest_z:.2f} | "
                f"{s.largest_v:.2f} | {'pass' if s.passed else 'FAIL'} |",
                flush=True,
            )
    points, z_misses, y_misses = np.sum([s[:3] for s in scores], axis=0)
    passed = sum(s.passed for s in scores)
    print(
        f"\n{passed} of {len(scores)} files pass at {arguments.runs:,} runs. Of {points:,} points, "
        f"{z_misses} ({z_misses / points:.2%}) miss the suite's range for Z and {y_misses} its range for Y."
    )
    return int(passed < len(scores))


if __name__ == "__main__":
    sys.exit(main())
