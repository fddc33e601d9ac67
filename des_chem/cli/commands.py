"""What each command does. `data` is the real stdout."""

import os
import sys
from argparse import Namespace
from typing import TextIO

import numpy as np

from des_chem.atomic import check_writable
from des_chem.cli.cluster import connected
from des_chem.cli.messages import say
from des_chem.cli.opening import opened_model, overrides
from des_chem.cli.outputs import check_outputs, save_finished_runs, save_plot
from des_chem.engines.job import as_seed
from des_chem.ensembles.choice import DEFAULT_METHOD, choose
from des_chem.ensembles.simulate import simulate
from des_chem.errors import SimulationError
from des_chem.formats.reading import Judgement
from des_chem.network.build import network_of
from des_chem.network.start import start_of
from des_chem.results.csv_table import print_csv
from des_chem.wording import counted


def run(options: Namespace, data: TextIO) -> None:
    check_outputs(options)
    seed = as_seed(options.seed)
    times = np.linspace(0, options.until, options.points) if options.points > 1 else [options.until]
    with opened_model(options) as model, connected(options.scheduler) as client:
        try:
            result = simulate(
                model,
                times,
                runs=options.runs,
                seed=seed,
                record=options.record,
                engine=options.engine,
                method=DEFAULT_METHOD if options.method is None else options.method,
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
    if stopped := int(np.isfinite(result.stop_times).sum()):
        say(
            f"a trigger stopped {stopped:,} of {counted(result.events.size, 'run')}; their last counts repeat"
        )
    if options.out is not None:
        result.save(options.out)
    try:
        if options.out is None:
            print_csv(result._labelled(), data)
    finally:  # A reader that closes the pipe early must not cost the plot.
        if options.plot is not None and not isinstance(sys.exception(), KeyboardInterrupt):
            save_plot(result, options)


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
        tables = clock_tables(model, steps, seed=seed, **overrides(model, options.set))
    _report_seed(options, seed)
    print(tables, file=data)


def _save_player(options: Namespace, seed: int) -> None:
    from des_chem.teaching.player.page import DEFAULT_STEPS, Player, check_page_path, player

    check_page_path(options.html)
    steps = DEFAULT_STEPS if options.steps is None else options.steps
    with opened_model(options) as model:
        try:
            player(model, steps, seed=seed, **overrides(model, options.set)).save(options.html)
        except SimulationError as error:
            if isinstance(error.partial, Player):
                error.partial.save(options.html)
                error.add_note(f"Saved the run up to there to {options.html}.")
            raise


def _report_seed(options: Namespace, seed: int) -> None:
    if options.seed is None:
        say(f"drew a seed; repeat this with --seed {seed}")
