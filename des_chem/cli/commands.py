"""What each command does. `data` is the real stdout."""

import os
import sys
from argparse import Namespace
from collections.abc import Callable
from typing import TextIO

import numpy as np

from des_chem.atomic import check_writable
from des_chem.cli.cluster import connected
from des_chem.cli.messages import say
from des_chem.cli.opening import opened_model, overrides
from des_chem.cli.outputs import check_outputs, print_outcome, save_finished_runs, save_outcome, save_plot
from des_chem.cli.run_values import per_run_values, run_count, swept_values, values_of_the_run
from des_chem.engines.job import as_seed
from des_chem.engines.simpy.simulation import Simulation
from des_chem.ensembles.choice import DEFAULT_METHOD, choose
from des_chem.ensembles.simulate import simulate, summarize
from des_chem.ensembles.tau_leaping import LEAPING, TauLeaping
from des_chem.errors import SimulationError
from des_chem.formats.reading import Judgement
from des_chem.model import Model
from des_chem.network.build import network_of
from des_chem.network.start import start_of
from des_chem.results.result import Result
from des_chem.results.statistics import MEAN_FIELD
from des_chem.results.summary import Summary
from des_chem.wording import counted


def run(options: Namespace, data: TextIO) -> None:
    check_outputs(options)
    seed, method = as_seed(options.seed), _method(options)
    times = np.linspace(0, options.until, options.points) if options.points > 1 else [options.until]
    if options.method == MEAN_FIELD:
        from des_chem.cli.field_command import solved_field

        return _write(solved_field(options, times), options, data)
    if options.tolerance is not None:
        raise ValueError(
            f"--tolerance is the accuracy of the mean field. Add --method {MEAN_FIELD}, or drop it."
        )
    with opened_model(options) as model, connected(options.scheduler) as client:
        per_run = per_run_values(model, options)
        options.runs = run_count(options, per_run)
        if options.summary and options.runs is None:
            raise ValueError("--summary needs several runs. Add --runs or --per-run.")
        carry_out: Callable[..., Result | Summary] = summarize if options.summary else simulate
        try:
            result = carry_out(
                model,
                times,
                runs=options.runs,
                seed=seed,
                sweep=swept_values(options),
                per_run=per_run or None,
                record=options.record,
                engine=options.engine,
                method=method,
                workers=options.workers,
                executor=client,
                progress=sys.stderr.isatty(),
                max_events=options.max_events,
                **overrides(model, options.set),
            )
        except BaseException as error:
            save_finished_runs(error, options)
            if isinstance(error, KeyboardInterrupt) and options.seed is None:
                error.add_note(f"The seed was {seed}.")
            raise
    _report_seed(options, seed)
    shares, runs = np.ravel(result.stopped(options.until)), options.runs or 1
    if stopped := round(shares.sum() * runs):
        say(
            f"a trigger stopped {stopped:,} of {counted(runs * len(shares), 'run')}; their last counts repeat"
        )
    _write(result, options, data)


def _write(result: Result | Summary, options: Namespace, data: TextIO) -> None:
    if options.out is not None:
        save_outcome(result, options.out)
    try:
        if options.out is None:
            print_outcome(result, data)
    finally:  # A reader that closes the pipe early must not cost the plot.
        if options.plot is not None and not isinstance(sys.exception(), KeyboardInterrupt):
            save_plot(result, options)


def _method(options: Namespace) -> str | TauLeaping:
    if options.epsilon is None:
        return DEFAULT_METHOD if options.method is None else options.method
    if options.method != LEAPING:
        raise ValueError(f"--epsilon is the accuracy of leaps. Add --method {LEAPING}, or drop it.")
    if options.epsilon >= 1:
        raise ValueError(f"--epsilon is {options.epsilon:g}. Give a number between 0 and 1, such as 0.03.")
    return TauLeaping(options.epsilon)


def fit(options: Namespace, data: TextIO) -> None:
    from des_chem.cli.fit_command import fit_and_report

    fit_and_report(options, seed := as_seed(options.seed), data)
    _report_seed(options, seed)


def info(options: Namespace, data: TextIO) -> None:
    judgements: list[Judgement] = []
    with opened_model(options, judgements) as model:
        network = network_of(model)
        start_of(network, None, None)
        choice = choose(network)
        print(f"{model!r}\nEngine: {choice.engine}, because {choice.reason}", file=data)
    if judgements:
        print("Kinetic laws that were interpreted (--laws overrules this):", file=data)
        for judgement in judgements:
            print(f"  {judgement.reaction}: {judgement.detail}", file=data)


def convert(options: Namespace, data: TextIO) -> None:
    from des_chem.formats.models import save_model

    check_writable(options.output)
    paths = [os.path.expanduser(path) for path in (options.model, options.output)]
    if all(map(os.path.exists, paths)) and os.path.samefile(*paths):
        raise ValueError(f"{options.output} is the model itself, which would be lost. Choose another path.")
    with opened_model(options) as model:
        save_model(model, options.output)


def trace(options: Namespace, data: TextIO) -> None:
    from des_chem.teaching.steps import clock_tables

    seed = as_seed(options.seed)
    if options.html is not None:
        _save_player(options, seed)
        return _report_seed(options, seed)
    steps = 10 if options.steps is None else options.steps
    with opened_model(options) as model:
        tables = clock_tables(_started(model, options, seed), steps)
    _report_seed(options, seed)
    print(tables, file=data)


def _save_player(options: Namespace, seed: int) -> None:
    from des_chem.teaching.player.page import DEFAULT_STEPS, Player, check_page_path, player

    check_page_path(options.html)
    steps = DEFAULT_STEPS if options.steps is None else options.steps
    with opened_model(options) as model:
        try:
            player(_started(model, options, seed), steps).save(options.html)
        except SimulationError as error:
            if isinstance(error.partial, Player):
                error.partial.save(options.html)
                error.add_note(f"Saved the run up to there to {options.html}.")
            raise


def _started(model: Model, options: Namespace, seed: int) -> Simulation:
    return Simulation(model, seed, run=options.run, **overrides(model, values_of_the_run(model, options)))


def _report_seed(options: Namespace, seed: int) -> None:
    if options.seed is None:
        say(f"drew a seed; repeat this with --seed {seed}")
