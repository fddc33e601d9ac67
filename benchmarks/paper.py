"""The paper's timing experiments: Example 1, and Figure 1 (Example 2 against k1).

    python -m benchmarks.paper            # writes the table and the figure into docs/methods.md

The methods run in Python on the same `System`, which updates counts, propensities and stored
completions for all of them. They also draw from one generator, a number at a time, as the paper's
codes did. So they differ only in the few lines of each algorithm.
"""

import argparse
import gc
import itertools
import math
import platform
import random
import time
from pathlib import Path

import numpy as np

import des_chem as dc
from benchmarks.report import ROOT, processor, rewrite
from des_chem.engines.methods.algorithm_7 import algorithm_7
from des_chem.engines.methods.cai_direct import cai_direct
from des_chem.engines.methods.rejection import rejection
from des_chem.engines.methods.system import System
from des_chem.engines.state import State
from des_chem.network.build import network_of
from des_chem.network.start import start_of

DOCS = ROOT / "docs"
PAPER_RUNS = 10_000
PAPER_SECONDS = {"rejection": 179.5, "Cai's direct": 167.2, "Algorithm 7 as printed": 82.8}
K1 = (0.5, 1, 2, 4, 6, 8, 10)


def lazily(system):
    """Algorithm 7 as des_chem's engines do it: only the clocks that the graph names are touched."""
    propensities, completions = system.propensities, system.completions
    draws = system.channel_streams()
    left = [draw() for draw in draws]  # P_k − T_k at the time since[k], when a_k became old[k]
    since, old = [0.0] * len(left), list(propensities)
    due = [gap / a if a else math.inf for gap, a in zip(left, old, strict=True)]
    while True:
        now = min(due)
        if completions[0][0] <= now:
            yield (now := completions[0][0])
            changed = system.complete()
        else:
            yield now
            k = due.index(now)
            changed = system.fire(k)
            left[k], since[k] = draws[k](), now
            if k not in changed:
                due[k] = now + left[k] / old[k]
        for k in changed:
            left[k] -= old[k] * (now - since[k])
            since[k], old[k] = now, propensities[k]
            due[k] = now + left[k] / old[k] if old[k] else math.inf


METHODS = {
    "rejection": rejection,
    "Cai's direct": cai_direct,
    "Algorithm 7 as printed": algorithm_7,
    "Algorithm 7, lazy": lazily,
}


class OneGenerator(State):
    """The library's streams draw in blocks, which would charge a method for numbers that it never uses."""

    uniform = random.Random(1).random

    def samplers(self, sources):
        def draw():
            self.draws += 1
            return -math.log(1 - self.uniform())

        return [draw] * len(sources)


def example_1():
    model = dc.Model("Example 1")
    model.add_species(X1=1000, X2=1000, X3=0)
    model.add_reaction("X1 + X2 -> X3", rate=0.001, delay=0.1)
    model.add_reaction("X3 -> 0", rate=0.001)
    return model


def example_2(k1):
    model = dc.Model("Example 2")
    model.add_species(TProt=0, mRNA=0)
    model.add_reaction("TProt -> TProt + mRNA", rate=k1, delay=5, consume="completion")
    model.add_reaction("mRNA -> 0", rate=1)
    model.add_reaction("0 -> TProt", rate=15)
    model.add_reaction("TProt -> 0", rate=1)
    return model


def bookkeeping(model, until, paths):
    """No algorithm at all: it replays recorded events, to show the cost that every method shares."""
    numbers = {name: k for k, name in enumerate(model.reactions)}
    traces = [dc.trace(model, until, seed=1, run=run, method="rejection") for run in range(paths)]
    scripts = itertools.cycle(
        [
            [
                (now, None if kind == "completion" else numbers[name])
                for now, name, kind, *_ in trace.to_numpy()
            ]
            for trace in traces
        ]
    )

    def replay(system):
        for now, k in next(scripts):
            yield now
            system.complete() if k is None else system.fire(k)
        yield math.inf

    return replay


def measure(methods, models, until, runs):
    """For each model and method, a row for each run: CPU seconds, events, draws and discards.

    Models and methods take turns run by run, so that a change of the machine's load affects them alike.
    """
    rows = [{name: [] for name in methods} for _ in models]
    for run in range(-1, runs):  # The first is a warm-up.
        for model, measured in zip(models, rows, strict=True):
            network = network_of(model)
            for name in np.roll(list(methods), run):
                state = OneGenerator(network, start_of(network, None, None), 0, 0)
                gc.disable()
                began = time.process_time()
                System(methods[name], state).run_until(until)
                spent = time.process_time() - began
                gc.enable()
                measured[name].append((spent, state.events, state.draws, state.discards))
    return [{name: np.array(each[1:]) for name, each in measured.items()} for measured in rows]


def seconds(rows):
    """The CPU time of the paper's 10,000 runs, and its standard error."""
    return PAPER_RUNS * rows[:, 0].mean(), PAPER_RUNS * rows[:, 0].std(ddof=1) / math.sqrt(len(rows))


def compiled_seconds(model, until):
    dc.simulate(model, [until], runs=1000, seed=1, workers=1)
    began = time.process_time()
    dc.simulate(model, [until], runs=PAPER_RUNS, seed=1, workers=1)
    return time.process_time() - began


def tables(first, second, compiled, runs):
    base, paper_base = seconds(first["Algorithm 7 as printed"])[0], PAPER_SECONDS["Algorithm 7 as printed"]
    lines = [
        f"CPU seconds for 10,000 runs, ± one standard error, scaled from {runs[0]:,} runs of Example 1 and",
        f"{runs[1]:,} of Example 2 at each k1.",
        f"One core of {processor()}, Python {platform.python_version()}.",
        "",
        "| Example 1 | Seconds | Ratio | The paper's seconds | Its ratio | Draws in a run | Discarded |",
        "|---|--:|--:|--:|--:|--:|--:|",
    ]
    for name, rows in first.items():
        (mean, error), paper = seconds(rows), PAPER_SECONDS.get(name)
        reported = f"{paper} | {paper / paper_base:.2f}" if paper else " | "
        draws, discards = rows[:, 2:].mean(axis=0)
        lines.append(
            f"| {name} | {mean:.1f} ± {error:.1f} | {mean / base:.2f} | {reported} "
            f"| {draws:,.0f} | {discards:,.0f} |"
        )
    lines += [f"| the compiled engine, for scale | {compiled:.3f} | | | | | |", ""]
    lines += [f"| Example 2, k1 | {' | '.join(METHODS)} |", "|--:" * (len(METHODS) + 1) + "|"]
    for k1, measured in second.items():
        cells = ["{:.0f} ± {:.0f}".format(*seconds(rows)) for rows in measured.values()]
        lines.append(f"| {k1} | {' | '.join(cells)} |")
    return "\n".join(lines)


def draw_figure(second, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.6), layout="constrained")
    whole, each = figure.subplots(1, 2)
    for name, marker in zip(METHODS, "os^v", strict=True):
        runs = [measured[name] for measured in second.values()]
        look = {"marker": marker, "markersize": 4, "label": name}
        whole.errorbar(list(second), *np.transpose([seconds(rows) for rows in runs]), **look)
        each.plot(list(second), [1e6 * rows[:, 0].sum() / rows[:, 1].sum() for rows in runs], **look)
    whole.set(xlabel="$k_1$", ylabel="CPU seconds for 10,000 runs", ylim=(0, None))
    each.set(xlabel="$k_1$", ylabel="microseconds per event", ylim=(0, None))
    whole.legend()
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=2000, help="of Example 1; Example 2 gets a twentieth")
    parser.add_argument("--docs", type=Path, default=DOCS, help="the folder that holds methods.md")
    options = parser.parse_args()
    page = options.docs / "methods.md"
    rewrite(page.read_text("utf-8"), {"measured": ""})  # Find a faulty page before the work, not after.
    runs = max(options.runs, 2), max(options.runs // 20, 2)
    shared = {"shared bookkeeping alone": bookkeeping(example_1(), 1.0, min(runs[0], 100))}
    (first,) = measure(METHODS | shared, [example_1()], 1.0, runs[0])
    second = dict(zip(K1, measure(METHODS, [example_2(k1) for k1 in K1], 30.0, runs[1]), strict=True))
    text = tables(first, second, compiled_seconds(example_1(), 1.0), runs)
    print(text)
    draw_figure(second, options.docs / "images" / "paper_figure_1.png")
    page.write_text(rewrite(page.read_text("utf-8"), {"measured": text}), "utf-8")


if __name__ == "__main__":
    main()
