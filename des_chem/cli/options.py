"""The commands' arguments and help."""

import argparse
import math
from collections.abc import Callable
from typing import Any, NoReturn

from des_chem.version import __version__


class _OneLineParser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"des-chem: error: {message.rstrip('.')}. See `{self.prog} --help`.\n")


def make_parser() -> argparse.ArgumentParser:
    parser = _OneLineParser(
        prog="des-chem",
        description="Exact stochastic simulation of reaction networks.",
        epilog="example: des-chem run model.xml --until 200 --runs 100 --out result.nc --plot result.png",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"des-chem {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, title="commands")

    run = _command(commands, "run", "simulate a model, and print a CSV table or save the result")
    add = run.add_argument
    add("--until", type=_positive, required=True, metavar="T", help="the end time")
    add("--runs", type=_whole(1), metavar="N", help="how many runs (default: one, with no run column)")
    _add_start(run)
    add(
        "--sweep",
        type=_sweep,
        action="append",
        default=[],
        metavar="NAME=1,2,5",
        help="values to try for a parameter or an initial count; repeat it for every combination",
    )
    add("--summary", action="store_true", help="keep only the mean, variance and quantiles of the runs")
    add("--record", type=_names, action="extend", metavar="A,B", help="default: species and observables")
    add("--points", type=_whole(1), default=101, metavar="N", help="output times from 0 to T (default: 101)")
    add("--out", metavar="FILE", help="save to a .nc or .csv file instead of printing")
    add("--plot", metavar="FILE", help="also draw the result in a .png, .svg or .pdf file")
    add("--engine", choices=("auto", "compiled", "simpy"), default="auto", help="default: auto")
    others = "direct, first_reaction, next_reaction, algorithm_7, rejection or cai_direct"
    add(
        "--method",
        metavar="NAME",
        help=f"modified_next_reaction (default), tau_leaping, mean_field, {others}",
    )
    add("--epsilon", type=_positive, metavar="E", help="the accuracy of --method tau_leaping (default: 0.03)")
    add("--tolerance", type=_positive, metavar="E", help="the accuracy of --method mean_field")
    add("--max-events", type=_whole(0), metavar="N", help="fail if one run would pass this many events")
    _add_workers(run)

    _add_fit(_command(commands, "fit", "draw from the posterior of a model's parameters, given data"))

    _command(commands, "info", "show what a model holds, and which engine will run it")

    convert = _command(commands, "convert", "write a model as SBML or Antimony")
    convert.add_argument("output", metavar="OUTPUT", help="a .xml, .sbml or .ant file; add .gz to compress")

    trace = _command(commands, "trace", "show every clock at each of the first steps of a run")
    trace.add_argument("--steps", type=_whole(0), metavar="N", help="default: 10, or 50 with --html")
    trace.add_argument("--html", metavar="FILE", help="save a page that plays the run instead of printing")
    trace.add_argument("--run", type=_whole(0), default=0, metavar="N", help="which run, from 0 (default: 0)")
    _add_start(trace)
    return parser


def _command(commands: Any, name: str, purpose: str) -> argparse.ArgumentParser:
    description = f"{purpose[0].upper()}{purpose[1:]}."
    parser = commands.add_parser(name, help=purpose, description=description, allow_abbrev=False)
    parser.add_argument(
        "model", metavar="MODEL", help="SBML, Antimony, .omex, .net, or a Python file that defines `model`"
    )
    parser.add_argument(
        "--molecules-per-unit",
        type=_positive,
        metavar="X",
        help="for a model in concentrations: the molecules in one unit of amount",
    )
    parser.add_argument(
        "--laws",
        type=_laws,
        action="extend",
        metavar="CHOICE",
        help="as_written, to leave a file's kinetic laws untouched; or ID=as_written or ID=split for one",
    )
    return parser


def _add_fit(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "example: des-chem fit model.py data.csv --observe 'cases=poisson(rho * I)' "
        "--prior 'beta=lognorm(1, scale=0.01)' --out posterior.nc"
    )
    add = parser.add_argument
    add("data", metavar="DATA", help="a CSV table with a column `time`; an empty cell was not observed")
    repeated: dict[str, Any] = {"action": "append", "required": True}
    observe = "an expression that the column equals, or its noise: 'cases=poisson(rho * I)'; one for each"
    add("--observe", type=_observed, metavar="COLUMN=LAW", help=observe, **repeated)
    prior = "a scipy.stats distribution for a name to fit: 'k=lognorm(1, scale=5)'; one for each"
    add("--prior", type=_prior, metavar="NAME=PRIOR", help=prior, **repeated)
    _add_values(parser)
    add("--draws", type=_whole(1), default=1000, metavar="N", help="of each chain (default: 1000)")
    add("--chains", type=_whole(1), default=4, metavar="N", help="default: 4")
    add(
        "--warmup",
        type=_whole(0),
        metavar="N",
        help="steps to tune and drop (default: 50 + 50 for each name)",
    )
    add("--particles", type=_whole(1), metavar="N", help="default: as many as the data needs")
    add("--out", metavar="FILE", help="save the draws to a .nc or .csv file")
    add("--plot", metavar="FILE", help="draw the posterior in a .png, .svg or .pdf file")
    add("--plot-paths", metavar="FILE", help="likewise, runs from the posterior over the data")
    add("--max-events", type=_whole(0), default=10**6, metavar="N", help="reject longer runs (default: 1e6)")
    _add_workers(parser)


def _add_workers(parser: argparse.ArgumentParser) -> None:
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=_whole(1), metavar="N", help="how many cores (default: all)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on the Dask cluster at this address")


def _add_values(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", type=_whole(0), metavar="S", help="default: one is drawn and reported")
    parser.add_argument(
        "--set",
        type=_assignments,
        action="extend",
        default=[],
        metavar="NAME=VALUE",
        help="a parameter, initial count, variable or size; can be repeated",
    )


def _add_start(parser: argparse.ArgumentParser) -> None:
    _add_values(parser)
    parser.add_argument(
        "--per-run",
        metavar="FILE",
        help="a CSV table of parameters and initial counts, with a row for each run",
    )


def _number(text: str) -> float:
    """An int where it can be, so that large counts and seeds keep their digits; nan for no number."""
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            pass
    return math.nan


def _positive(text: str) -> float:
    if not 0 < (value := _number(text)) < 1e308:
        raise argparse.ArgumentTypeError(f"{text!r} is not a finite number above 0")
    return float(value)


def _whole(least: int) -> Callable[[str], int]:
    def convert(text: str) -> int:
        if not least <= (value := _number(text)) < math.inf or value != int(value):
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from {least} up")
        return int(value)

    return convert


def _names(text: str) -> list[str]:
    if not (names := text.replace(",", " ").split()):
        raise argparse.ArgumentTypeError("no name is given")
    return names


def _observed(text: str) -> tuple[str, str]:
    """A name alone stands for NAME=NAME."""
    column, has_law, law = (part.strip() for part in text.partition("="))
    if not column or (has_law and not law):
        raise argparse.ArgumentTypeError(f"{text!r} is not COLUMN=LAW, as in 'cases=poisson(I)'")
    return column, law or column


def _prior(text: str) -> tuple[str, str]:
    name, _, prior = (part.strip() for part in text.partition("="))
    if not name or not prior or "(" in name:
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=PRIOR, as in 'k=lognorm(1, scale=5)'")
    return name, prior


def _laws(text: str) -> list[tuple[str, str]]:
    """Pairs of a reaction, or "" for all, and how to read its law."""
    choices = [part.strip().rpartition("=")[::2] for part in text.split(",")]
    for reaction, choice in choices:
        if choice != "as_written" and not (reaction and choice == "split"):
            raise argparse.ArgumentTypeError(f"{text!r} is not as_written, ID=as_written or ID=split")
    return choices


def _sweep(text: str) -> tuple[str, list[float]]:
    name, _, written = text.partition("=")
    values = [_number(part) for part in written.split(",")]
    if not name.strip() or not all(map(_is_value, values)):
        raise argparse.ArgumentTypeError(f"{text!r} is not a name and its values, as in k=1,2,5")
    return name.strip(), values


def _is_value(value: float) -> bool:
    return abs(value) < 1e308 or abs(value) == math.inf


def _assignments(text: str) -> list[tuple[str, float]]:
    assignments = []
    for part in text.split(","):
        name, _, written = part.partition("=")
        value = _number(written)
        if not name.strip() or not _is_value(value):
            raise argparse.ArgumentTypeError(f"{part!r} is not NAME=NUMBER, as in k=2")
        assignments.append((name.strip(), value))
    return assignments
