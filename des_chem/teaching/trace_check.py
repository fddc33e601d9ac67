"""Testing a trace against a model."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from des_chem.errors import SimulationError
from des_chem.model import Model
from des_chem.teaching.history import History
from des_chem.teaching.report import FAILED, OK, UNCHECKED, Finding, Report, as_significance
from des_chem.teaching.time_rescaling import check_firings
from des_chem.teaching.waits import check_waits
from des_chem.wording import listing

if TYPE_CHECKING:
    import pandas as pd


def check_trace(
    model: Model,
    trace: "pd.DataFrame",
    *,
    until: float | None = None,
    parameters: Mapping[str, float] | None = None,
    significance: float = 0.001,
) -> Report:
    """Test whether `model` could have made `trace`, by rescaling time.

    It works out each T_k(t) = ∫a_k ds along the trace. The steps of T_k from firing to firing must be
    independent draws from the channel's clock. Counts and fixed delays are checked exactly, and random
    delays and lifetimes by their mean. The report names whatever could not be checked.

    Args:
        model: The model.
        trace: What `trace` returns, or any table with every event's `time`, `name` and `kind`. The
            starting values are those in its `attrs`, or else the model's.
        until: When observation ended; by default `attrs["until"]`, or else the last event. Give it if
            you have cut the trace short.
        parameters: Values to test, in place of those that the trace started with.
        significance: A bound on the chance that a correct trace fails.

    Returns:
        A report to print, or to assert: it is true if nothing failed.
    """
    significance = as_significance(significance)
    history = History(model, trace, until, parameters)
    title = f"Check of {len(trace):,} events against {model.name!r}"
    if history.replaced:
        title += f" with the trace's {listing([f'{n} = {x:.12g}' for n, x in history.replaced.items()])}"
    return Report(title, _findings(history), significance)


def _findings(history: History) -> Iterator[Finding]:
    subject = "counts and fixed delays"
    if history.mismatch:
        yield Finding(subject, FAILED, history.mismatch)
        yield Finding("the rest", UNCHECKED, "it needs the state at every time")
        return
    yield Finding(subject, OK, "every event does what the model says")
    try:
        yield from check_firings(history)
    except SimulationError as error:
        yield Finding("propensities", FAILED, str(error))
    yield from check_waits(history)
    if history.network.triggers:
        yield Finding("times of triggers", UNCHECKED, "they are taken from the trace")
