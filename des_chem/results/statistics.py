"""What a Result and a Summary share: their description, their statistics and their plots."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal
from itertools import product
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from des_chem.axes import add_legend
from des_chem.coercion import scalar
from des_chem.errors import suggest
from des_chem.results.drawing import draw_densities, draw_means
from des_chem.results.histograms import Histograms, on_common_edges
from des_chem.version import __version__
from des_chem.wording import counted, listing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Names = str | Iterable[str] | None
Place = tuple[int | slice, ...]  # An index into the swept axes.

MEAN_FIELD = "mean_field"  # The method of a result that holds no runs, but their limit.
_MOST_OUTPUTS = 10  # To draw unasked: matplotlib's colours repeat after ten.


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Statistics(ABC):
    """The fields are described in `Result`."""

    model_name: str
    times: np.ndarray
    start_time: float = 0.0
    sweep: Mapping[str, np.ndarray] = field(default_factory=dict)
    selected: Mapping[str, float] = field(default_factory=dict)
    seed: int
    parameters: Mapping[str, float]
    engine: str
    engine_reason: str
    method: str
    epsilon: float | None = None
    version: str = __version__

    @property
    @abstractmethod
    def names(self) -> list[str]:
        """The recorded outputs."""

    @property
    def approximate(self) -> bool:
        """Whether the method is not exact."""
        return self.epsilon is not None or self.method == MEAN_FIELD

    def mean(self, name: str, time: float | None = None) -> np.ndarray:
        """The mean over the runs."""
        window = self._window(name, time)
        return self._shaped(self._mean(name, window) if self._count else self._undefined(window), time)

    def var(self, name: str, time: float | None = None, *, ddof: int = 1) -> np.ndarray:
        """The sample variance: its divisor is runs − `ddof`, and it is nan if that is not above 0."""
        window = self._window(name, time)
        if self._count <= max(ddof, 0):
            return self._shaped(self._undefined(window), time)
        return self._shaped(self._squares(name, window) / (self._count - ddof), time)

    def std(self, name: str, time: float | None = None, *, ddof: int = 1) -> np.ndarray:
        """The square root of `var`."""
        return np.sqrt(self.var(name, time, ddof=ddof))

    def quantile(self, name: str, q: ArrayLike, time: float | None = None) -> np.ndarray:
        """Quantiles, interpolated as by `numpy.quantile`. A sequence `q` adds a leading axis."""
        window, levels = self._window(name, time), np.asarray(q)
        if levels.dtype.kind not in "iuf" or not np.all((levels >= 0) & (levels <= 1)):
            raise ValueError(f"q is {q!r:.80}. Give numbers from 0 to 1, such as 0.5 for the median.")
        places = levels.ravel().astype(float) * max(self._count - 1, 0)
        if self._count:
            ranks = np.concatenate([np.floor(places), np.ceil(places)]).astype(np.int64)
            lower, upper = np.split(self._ranked(name, window, ranks), 2, axis=1)
            with np.errstate(invalid="ignore"):
                between = lower + (upper - lower) * (places % 1)[:, None]
                values = np.where(np.isfinite(lower) & np.isfinite(upper), between, lower + upper)
        else:
            values = self._undefined(window)[:, None].repeat(len(places), axis=1)
        return self._shaped(values.swapaxes(0, 1), time, levels.shape)

    def histogram(
        self, name: str, time: float | None = None, *, bins: int = 512
    ) -> tuple[np.ndarray, np.ndarray]:
        """The number of runs in each bin at one time (by default, the last), and the edges of the bins.

        There are at most `bins` bins, whose width is a power of two. Whole numbers get a bin each,
        centred on them, if they fit. Values that are not finite are left out. With a sweep, the
        frequencies have shape (*sweep, bins) and share their edges.
        """
        if not isinstance(bins := scalar(bins), Integral) or bins < 2:
            raise ValueError(f"bins is {bins!r:.80}. Give the most bins to use: a whole number from 2 up.")
        window = self._window(name, self.times[-1] if time is None else time)
        frequencies, edges = on_common_edges(self._histograms(name, window, int(bins)), int(bins))
        return frequencies.reshape(*self._shape, -1), edges

    def stopped(self, time: float | None = None) -> np.ndarray:
        """The share of the runs that a trigger has stopped by each time."""
        window = self._window(None, time)
        shares = self._stopped()[:, window] / self._count if self._count else self._undefined(window)
        return self._shaped(shares, time)

    def sel(self, values: Mapping[str, float] | None = None, /, **named: float) -> Self:
        """The part with these swept values, without their axes: `sel(k=2)`, or a mapping."""
        places = {}
        for name, value in {**(values or {}), **named}.items():
            if name not in self.sweep:
                hint = suggest(name, self.sweep) if self.sweep else "Nothing was: give sweep= to simulate."
                raise KeyError(f"{name!r} was not swept. {hint}")
            places[name] = locate(value, self.sweep[name], f"the swept values of {name}")
        fixed = {name: self.sweep[name].tolist()[place] for name, place in places.items()}
        return replace(
            self,
            sweep={name: axis for name, axis in self.sweep.items() if name not in places},
            selected={**self.selected, **fixed},
            **self._take(tuple(places.get(name, slice(None)) for name in self.sweep)),
        )

    def plot(self, names: Names = None, *, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """`plot_mean` for an ensemble, and `plot_paths` for one run."""
        return self.plot_mean(names, ax=ax, **style)

    def plot_mean(
        self,
        names: Names = None,
        *,
        band: tuple[float, float] | None = (0.05, 0.95),
        ax: "Axes | None" = None,
        **style: Any,
    ) -> "Axes":
        """Draw the mean against time, for each point of the sweep.

        Args:
            names: One output or several; by default, the first ten.
            band: The two quantiles to shade between, or None.
            ax: The axes to draw on, which are returned; by default, those of a new figure.
            **style: Passed to matplotlib, as in `color="black"` or `label="control"`.
        """
        chosen = self._to_plot(names)
        if band is not None and not (np.shape(band) == (2,) and 0 <= band[0] < band[1] <= 1):
            raise ValueError(f"band is {band!r}. Give two rising quantiles, such as (0.05, 0.95), or None.")
        curves = (
            (label, point.mean(name), None if band is None else point.quantile(name, band))
            for label, name, point in self._curves(chosen)
        )
        key = "mean" if band is None else f"mean, {100 * band[0]:g}–{100 * band[1]:g}% band"
        return self._titled(draw_means(ax, self.times, curves, style), chosen, names, [key])

    def plot_histogram(
        self, name: str, time: float | None = None, *, bins: int = 100, ax: "Axes | None" = None, **style: Any
    ) -> "Axes":
        """Draw `histogram` as a density, which for one count per bin is the probability of each count."""
        labels = [label for label, _, _ in self._curves(self._to_plot([name]))]
        frequencies, edges = self.histogram(name, time, bins=bins)
        shares = frequencies.reshape(len(labels), -1) / self._count
        ax = draw_densities(ax, edges, zip(labels, shares, strict=True), style)
        ax.set_xlabel(f"{name} at time {self.times[-1] if time is None else time:g}")
        if self.sweep or "label" in style:
            add_legend(ax, None)
        return ax

    def __contains__(self, name: object) -> bool:
        return name in self.names

    def __repr__(self) -> str:
        first, last, number = self.times[0], self.times[-1], len(self.times)
        when = f"{number:,} times from {first:g} to {last:g}" if number > 1 else f"time {first:g}"
        when += f", from a start at {self.start_time:g}" if self.start_time else ""
        held = "the mean field" if self.method == MEAN_FIELD else counted(self._count, "run")
        lines = [f"{type(self).__name__} of {self.model_name!r}: {held} at {when}"]
        lines += [f"swept {name}: {listing(axis.tolist(), show=_short)}" for name, axis in self.sweep.items()]
        lines += [f"selected {name} = {value}" for name, value in self.selected.items()]
        lines += [f"outputs: {listing(self.names) or 'none'}", *self._details()]
        if self.method != MEAN_FIELD:
            lines.append(f"seed {digits(self.seed)}, {self.engine} engine, method {self.method}")
        if self.epsilon is not None:
            lines[-1] += f" (approximate, epsilon {self.epsilon:g})"
        return "\n  ".join(lines)

    def _details(self) -> list[str]:
        return []

    # Subclasses supply these. Their arrays have one leading axis for all the points of the sweep.

    @property
    @abstractmethod
    def _count(self) -> int:
        """The number of runs at each point."""

    @abstractmethod
    def _mean(self, name: str, window: slice) -> np.ndarray: ...

    @abstractmethod
    def _squares(self, name: str, window: slice) -> np.ndarray:
        """The sum of squared deviations from the mean."""

    @abstractmethod
    def _ranked(self, name: str, window: slice, ranks: np.ndarray) -> np.ndarray:
        """The values at these places in sorted order: (points, ranks, times); nan if any run is."""

    @abstractmethod
    def _histograms(self, name: str, window: slice, bins: int) -> list[Histograms]: ...

    @abstractmethod
    def _stopped(self) -> np.ndarray:
        """How many runs have stopped by each time."""

    @abstractmethod
    def _take(self, place: Place) -> dict[str, Any]:
        """The subclass's own fields for a part of the sweep."""

    @property
    def _shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.sweep.values()))

    def _check(self, name: str) -> None:
        if name not in self:
            raise KeyError(f"{name!r} was not recorded. {suggest(name, self.names)}")

    def _window(self, name: str | None, time: float | None) -> slice:
        if name is not None:
            self._check(name)
        if time is None:
            return slice(None)
        place = locate(time, self.times, "the output times")
        return slice(place, place + 1)

    def _undefined(self, window: slice) -> np.ndarray:
        return np.full((math.prod(self._shape), len(self.times[window])), np.nan)

    def _shaped(self, values: np.ndarray, time: float | None, leading: tuple[int, ...] = ()) -> np.ndarray:
        return values.reshape(leading + self._shape + (self.times.shape if time is None else ()))[()]

    def _are_counts(self, names: list[str]) -> bool:
        return False

    def _to_plot(self, names: Names) -> list[str]:
        if names is None:
            names = self.names[:_MOST_OUTPUTS]
        chosen = [names] if isinstance(names, str) else list(names)
        for name in chosen:
            self._check(name)
        if not chosen or not self._count:
            raise ValueError(f"there are no {'runs' if chosen else 'outputs'} to plot.")
        return chosen

    def _curves(self, names: list[str]) -> Iterator[tuple[str, str, Self]]:
        """The label, the output and the point of the sweep, for each curve."""
        for name, *values in product(names, *(axis.tolist() for axis in self.sweep.values())):
            point = self.sel(dict(zip(self.sweep, values, strict=True)))
            # A swept name that is also an output stands for its value at the start.
            where = [f"{key}{'(0)' * (key in self)} = {value:g}" for key, value in point.selected.items()]
            # A legend leaves out a label that starts with an underscore.
            yield " " * name.startswith("_") + ", ".join([name, *where]), name, point

    def _titled(self, ax: "Axes", chosen: list[str], names: Names, notes: list[str]) -> "Axes":
        if names is None and len(chosen) < len(self.names):
            notes.append(f"first {len(chosen)} of {len(self.names):,} outputs")
        ax.set_xlabel("time")
        if not ax.get_ylabel():
            ax.set_ylabel("count" if self._are_counts(chosen) else "value")
        add_legend(ax, "\n".join(notes) or None)
        return ax


def digits(whole: int) -> str:
    """`str(whole)`, which Python refuses for the longest numbers."""
    return str(Decimal(whole))


def _short(value: float) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def locate(value: Any, axis: np.ndarray, what: str) -> int:
    """Where `value` is in `axis`, allowing for rounding."""
    value = scalar(value)
    if not isinstance(value, Real) or not math.isfinite(value):
        raise ValueError(f"{value!r:.80} is not a finite number. Give one of {what}.")
    if value in (known := axis.tolist()):
        return known.index(value)
    nearest = int(abs(axis.astype(float) - float(value)).argmin())
    if not math.isclose(known[nearest], value, rel_tol=1e-12):
        raise ValueError(f"{value} is not among {what}. The nearest is {known[nearest]}.")
    return nearest
