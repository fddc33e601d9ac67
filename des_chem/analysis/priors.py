"""Priors, as a map from standard normal scores to values.

Chains move among the scores, where every prior is the same, has no bounds and is continuous.
"""

from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from des_chem.analysis.questions import Subject
from des_chem.clocks.distributions import (
    describe,
    inverse_survival,
    is_continuous,
    is_distribution,
    is_frozen,
    survival,
)
from des_chem.coercion import as_mapping
from des_chem.errors import ModelError


class Priors:
    def __init__(self, priors: Any) -> None:
        remedy = "Map each name to fit to a scipy distribution, as in {'k': stats.lognorm(1, scale=5)}."
        self.distributions = dict(as_mapping(priors, "priors", remedy))
        if not self.distributions:
            raise ModelError(f"priors is empty. {remedy}")
        for name, prior in self.distributions.items():
            if not is_distribution(prior):
                raise ModelError(f"the prior of {name!r} is {prior!r:.80}. {remedy}")
            if np.ndim(median := inverse_survival(prior, np.array(0.5))) or not np.isfinite(median):
                raise ModelError(
                    f"the prior of {name!r} is {describe(prior)}, whose median is {median}. Give a "
                    "distribution of one number, with valid parameters."
                )
        self.names = list(self.distributions)

    def check(self, subject: Subject) -> None:
        network, fixed = subject.network, subject.overrides
        for name, prior in self.distributions.items():
            subject.check_name(name, "a prior")
            if name in fixed["parameters"] or name in fixed["initial"]:
                raise ModelError(f"{name!r} has a prior, and is also set. Give it in one place.")
            if (
                name in network.species
                and network.index[name] not in network.fractional
                and is_continuous(prior)
            ):
                raise ModelError(
                    f"{name!r} is a count, but its prior {describe(prior)} is continuous. Give one of whole "
                    "numbers, such as stats.randint(1, 21) or stats.poisson(10)."
                )

    def values(self, scores: np.ndarray) -> dict[str, np.ndarray]:
        """The last axis of `scores` has one for each name."""
        values = {}
        for (name, prior), score in zip(self.distributions.items(), np.moveaxis(scores, -1, 0), strict=True):
            tail, is_low = ndtr(-abs(score)), score < 0  # Each tail keeps its digits.
            values[name] = np.empty(np.shape(score))
            if is_low.any():
                values[name][is_low] = (prior.ppf if is_frozen(prior) else prior.icdf)(tail[is_low])
            if not is_low.all():
                values[name][~is_low] = inverse_survival(prior, tail[~is_low])
        return values

    def scores_of(self, subject: Subject) -> np.ndarray:
        """Those of the model's own values; 0 where the prior rules one out."""
        chances = [
            survival(prior, np.array(subject.value_of(name))) for name, prior in self.distributions.items()
        ]
        return np.nan_to_num(-ndtri(np.array(chances, float)), posinf=0, neginf=0)
