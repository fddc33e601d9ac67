"""The finite difference of the mean outputs in one value, at a given step, from pairs of runs."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from des_chem.analysis.coupling import BOTH, coupled, output_name, reach_of
from des_chem.analysis.questions import Subject, derived_seed
from des_chem.ensembles.simulate import simulate
from des_chem.expressions.scalar import evaluator
from des_chem.expressions.tree import Expr
from des_chem.model.arguments import nearest_count
from des_chem.network.start import followers

_MOST_NUMBERS = 1 << 22  # That are held at once.
SPLIT, SHARED = "split coupling", "shared streams"


class Estimate(NamedTuple):
    """Means with shape (outputs, times), and their standard errors."""

    value: np.ndarray
    error: np.ndarray


class Averager:
    def __init__(self) -> None:
        self._count = 0
        self._mean: Any = 0.0
        self._squares: Any = 0.0

    def add(self, values: np.ndarray) -> None:
        """With shape (outputs, runs, times)."""
        count, first = values.shape[1], values[:, :1]
        values = values - first
        mean = values.mean(axis=1)
        values -= mean[:, None]
        squares = np.einsum("ijk,ijk->ik", values, values)
        shift, self._count = mean + first[:, 0] - self._mean, self._count + count
        self._mean = self._mean + shift * (count / self._count)
        self._squares = self._squares + squares + shift**2 * (count * (self._count - count) / self._count)

    def estimate(self) -> Estimate:
        return Estimate(self._mean, np.sqrt(self._squares / (self._count * (self._count - 1))))


class Difference(NamedTuple):
    slope: Estimate
    middle: Estimate  # Of the means at the two ends.


class Experiment(NamedTuple):
    subject: Subject
    times: np.ndarray
    outputs: Mapping[str, Expr]
    seed: int
    options: Mapping[str, Any]  # For `simulate`.

    def batches(self, runs: range) -> Iterator[range]:
        size = max(_MOST_NUMBERS // (len(self.times) * len(self.outputs)), 16)
        return (runs[first : first + size] for first in range(0, len(runs), size))

    def baseline(self, runs: int) -> tuple[Estimate, int]:
        """The means at the model's own values, and the most events in a run."""
        means, events = Averager(), 0
        for batch in self.batches(range(runs)):
            result = simulate(
                self.subject.model, self.times, runs=batch, seed=self.seed, record=self.outputs,
                **self.subject.overrides, **self.options,
            )  # fmt: skip
            means.add(np.array([result[name] for name in self.outputs], float))
            events = max(events, int(result.events.max()))
        return means.estimate(), events


class Differencer:
    """`coupling` says how the two runs of a pair are tied together, and why."""

    def __init__(self, experiment: Experiment, name: str, may_split: bool) -> None:
        self.experiment, self.name, subject = experiment, name, experiment.subject
        network, index = subject.network, subject.network.index[name]
        given = {network.index[own] for values in subject.overrides.values() for own in values}
        self._index, self._followers = index, followers(network, {index}, given - {index})
        self._reach = reach_of(network, {index, *(x for x, _ in self._followers)})
        self._splits = may_split and self._reach.obstacle is None
        self.coupling = SPLIT if self._splits else SHARED
        self.reason = self._reach.obstacle if may_split else None

    def __call__(self, low: float, high: float, runs: int, purpose: object) -> Difference:
        """Calls with different `purpose` are independent."""
        experiment, slopes, middles = self.experiment, Averager(), Averager()
        seed = derived_seed(experiment.seed, self.name, purpose)
        for ends, group in self._groups((low, high), runs, seed):
            for below, above in self._pairs(ends, group, seed):
                slopes.add((above - below) / (high - low))
                middles.add((above + below) / 2)
        return Difference(slopes.estimate(), middles.estimate())

    def _groups(
        self, ends: tuple[float, float], runs: int, seed: int
    ) -> Iterator[tuple[list[dict[str, Any]], range]]:
        """The values at both ends, and the runs that have them.

        An initial count that comes out between two whole numbers is rounded at random, so its mean is right.
        """
        amounts = [self._initial_counts(end) for end in ends]
        cuts = sorted({0.0, 1.0, *(count % 1 for counts in amounts for count in counts.values())})
        sizes, first = np.random.default_rng(seed).multinomial(runs, np.diff(cuts)).tolist(), 0
        for cut, size in zip(cuts, sizes, strict=False):
            values = [
                {self.name: end}
                | {own: math.floor(count) + (count % 1 > cut) for own, count in counts.items()}
                for end, counts in zip(ends, amounts, strict=True)
            ]
            if size:
                yield values, range(first, first := first + size)

    def _initial_counts(self, value: float) -> dict[str, float]:
        """Those that follow from this value of the parameter."""
        network, values = self.experiment.subject.network, list(self.experiment.subject.start.values)
        values[self._index], counts = value, {}
        for index, expression in self._followers:
            values[index] = amount = evaluator(expression)(values)
            own = network.names[index]
            is_count = index < len(network.species) and index not in network.fractional and network.has(own)
            if is_count and math.isfinite(amount):
                counts[own] = amount if (whole := nearest_count(amount)) < 0 else whole
        return counts

    def _pairs(self, ends: list[dict[str, Any]], runs: range, seed: int) -> Iterator[list[np.ndarray]]:
        subject, times, outputs, _, options = self.experiment
        starts = [subject.start_with(values) for values in ends]
        pair = coupled(subject.model, self._reach.values, starts, outputs.values()) if self._splits else None
        names = [[output_name(place, copy) for place in range(len(outputs))] for copy in BOTH]
        for batch in self.experiment.batches(runs):
            shared = {"runs": batch, "seed": seed, **options}
            if pair is not None:
                result = simulate(pair, times, record=[*names[0], *names[1]], **shared)
                yield [np.array([result[name] for name in copy], float) for copy in names]
            else:
                results = [
                    simulate(subject.model, times, record=outputs, **subject.overrides_with(values), **shared)
                    for values in ends
                ]
                yield [np.array([result[name] for name in outputs], float) for result in results]
