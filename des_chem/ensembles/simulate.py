"""Running a model, once or many times."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from des_chem.clocks.streams import MAX_RUNS
from des_chem.engines.job import as_whole
from des_chem.ensembles.choice import DEFAULT_METHOD
from des_chem.ensembles.collectors import Keeper, Tallier, check_result_size, check_summary_size
from des_chem.ensembles.dispatch import dispatch
from des_chem.ensembles.per_run import as_per_run, implied_runs
from des_chem.ensembles.plan import Plan, Request, as_sweep, as_times, make_plan
from des_chem.ensembles.tasks import Piece
from des_chem.ensembles.tau_leaping import TauLeaping
from des_chem.errors import SimulationError
from des_chem.model import Model
from des_chem.network.origin import Origin
from des_chem.network.snapshot import Snapshot
from des_chem.results.result import Result
from des_chem.results.summary import Summary


def simulate(
    model: Model,
    times: float | ArrayLike,
    *,
    runs: int | range | None = None,
    seed: int | None = None,
    parameters: Mapping[str, float] | None = None,
    initial: Mapping[str, int] | None = None,
    sweep: Mapping[str, ArrayLike] | None = None,
    record: Iterable[str] | None = None,
    engine: str = "auto",
    method: str | TauLeaping = DEFAULT_METHOD,
    workers: int | None = None,
    executor: Any = None,
    progress: bool = False,
    max_events: int | None = None,
    per_run: Any = None,
    start: float | Snapshot = 0.0,
    snapshot: bool = False,
) -> Result:
    """Simulate `model`: exactly, unless `method` asks for leaps.

    Run i depends on the model, the seed and i alone. If a run fails or Ctrl-C is pressed, the
    exception's `partial` attribute is a `Result` of the runs that finished; with a sweep, it is a
    list of them, one for each point.

    Args:
        model: The model.
        times: An end time, for 101 points from the start, or any increasing sequence.
        runs: How many runs, or a range of run indices. Without it, there are as many as `per_run` or
            the snapshot holds; or else one, and results have no axis of runs.
        seed: A whole number; if None, one is drawn and kept in `Result.seed`.
        parameters: Values that replace the model's, for this call.
        initial: Counts and values of variables that replace the model's, for this call.
        sweep: Values to try for parameters or initial counts, in every combination. Each name adds a
            leading axis to the result, and all points share their randomness.
        record: The species, variables, observables and parameters to keep; by default, all but parameters.
        engine: "compiled", "simpy", or "auto" for the compiled engine unless the model needs Python.
        method: "modified_next_reaction"; a `TauLeaping`, or "tau_leaping" for the default one, which is
            approximate; or one of the paper's other algorithms, for teaching:
            "direct", "first_reaction", "next_reaction", "algorithm_7", "rejection" or "cai_direct".
        workers: How many cores to use; by default, all.
        executor: A `concurrent.futures` executor or a Dask client to run on instead.
        progress: Show a progress bar on stderr, once the work has taken a second.
        max_events: Raise a `SimulationError` if one run would pass this many events.
        per_run: Parameters and initial counts that differ between runs: a table, or a mapping from names
            to arrays with one value a run, or to scipy distributions.
        start: The time to start from, or a `Snapshot`. Without a seed, its runs go on as if unbroken;
            with one, each gets an independent future. Times are absolute.
        snapshot: Keep the whole state of each run at the last time, in `Result.snapshot`.
    """
    sweep, per_run = as_sweep(sweep), as_per_run(per_run)
    origin = Origin(model, start, parameters, initial, sweep, per_run)
    times, indices = as_times(times, origin.time), _as_runs(runs, per_run, origin)
    request = Request(
        times, indices or range(1), isinstance(runs, range), seed, sweep, per_run, record, engine, method,
        max_events, bool(snapshot),
    )  # fmt: skip
    plan = make_plan(origin, request, partial(check_result_size, len(request.runs), len(times)))
    keeper = Keeper(plan, origin, indices is not None)
    _carry_out(plan, None, keeper, workers, executor, progress)
    return keeper.whole()


def summarize(
    model: Model,
    times: float | ArrayLike,
    *,
    runs: int | range | None = None,
    bins: int = 512,
    seed: int | None = None,
    parameters: Mapping[str, float] | None = None,
    initial: Mapping[str, int] | None = None,
    sweep: Mapping[str, ArrayLike] | None = None,
    record: Iterable[str] | None = None,
    engine: str = "auto",
    method: str | TauLeaping = DEFAULT_METHOD,
    workers: int | None = None,
    executor: Any = None,
    progress: bool = False,
    max_events: int | None = None,
    per_run: Any = None,
    start: float | Snapshot = 0.0,
) -> Summary:
    """Do the runs of `simulate` but keep only their moments and histograms, in constant memory.

    `bins` is the most bins that a histogram may have. The other arguments are those of `simulate`.
    """
    sweep, per_run, bins = as_sweep(sweep), as_per_run(per_run), as_whole(bins, "bins", 2)
    origin = Origin(model, start, parameters, initial, sweep, per_run)
    times, indices = as_times(times, origin.time), _as_runs(runs, per_run, origin)
    if indices is None:
        raise TypeError("summarize needs runs=: how many runs to do.")
    request = Request(
        times, indices, isinstance(runs, range), seed, sweep, per_run, record, engine, method, max_events
    )
    plan = make_plan(origin, request, partial(check_summary_size, bins, len(times)))
    tallier = Tallier(plan)
    _carry_out(plan, bins, tallier, workers, executor, progress)
    return tallier.whole()


def _as_runs(runs: int | range | None, per_run: Mapping[str, Any], origin: Origin) -> range | None:
    implied = implied_runs(per_run, origin.snapshot)
    if runs is None:
        return implied
    if not isinstance(runs, range):
        count = as_whole(runs, "runs", 1, MAX_RUNS)
        return implied if implied and len(implied) == count else range(count)
    if runs.step != 1 or not 0 <= runs.start < runs.stop <= MAX_RUNS:
        raise ValueError(f"runs is {runs}. Give a range of consecutive indices between 0 and {MAX_RUNS}.")
    return runs


def _carry_out(
    plan: Plan,
    bins: int | None,
    collector: Keeper | Tallier,
    workers: int | None,
    executor: Any,
    progress: bool,
) -> None:
    bar = None
    if progress:
        from tqdm import tqdm

        bar = tqdm(total=len(plan.rows), unit="run", delay=1, leave=False)

    def collect(piece: Piece) -> None:
        collector.collect(piece)
        if bar is not None:
            bar.update(len(piece.rows))

    try:
        failed = dispatch(plan, bins, workers, executor, collect, progress)
        if failed is not None and failed.error is not None:
            raise name_the_run(failed.error, plan, failed.failed_row)
    except BaseException as error:
        finished = collector.finished()
        vars(error)["partial"] = finished if plan.sweep else finished[0]
        raise
    finally:
        if bar is not None:
            bar.close()


def name_the_run(error: BaseException, plan: Plan, row: int) -> BaseException:
    """Say in `error` how to replay the run that raised it."""
    if isinstance(error, Exception):
        point, place = divmod(row, len(plan.starts.runs))
        seed, run = plan.work.job.seed, plan.starts.runs[place]
        swept = "".join(f", at {name} = {value}" for name, value in plan.swept_values(point).items())
        replay = "trace" if plan.work.choice.epsilon is None else f"runs=range({run}, {run + 1})"
        where = f"({'no seed' if plan.goes_on else f'seed={seed}'}, run={run}{swept}; {replay} replays it)"
        if isinstance(error, SimulationError):
            error.args = (f"{error} {where}",)
        else:
            error.add_note(f"Raised in a simulation {where}")
        vars(error).update(seed=seed, run=run)
    return error
