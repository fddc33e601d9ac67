"""Sorts the stores into pools, with their laws and their initial molecules."""

from typing import Any

import numpy as np

from des_chem.engines.mean_field.field import Field
from des_chem.engines.mean_field.pools import Pool
from des_chem.engines.mean_field.row_matrix import Exit, Store
from des_chem.engines.mean_field.wait_laws import Lifespan, WaitLaw, fixed_wait, random_wait
from des_chem.expressions.scalar import evaluator
from des_chem.expressions.tree import Expr
from des_chem.network.start import Start

_FEWEST_MEMBERS = 8


def pools_of(
    field: Field, start: Start, end: float, tolerance: float, finest: float
) -> tuple[list[Pool], float]:
    """They come with the error of the least accurate law."""
    laws: dict[tuple[int, float, bool], WaitLaw] = {}

    def law_of(wait: Any, way: Exit, oldest: float, renews: bool) -> WaitLaw:
        if isinstance(wait, Expr):
            return fixed_wait(float(evaluator(wait)(field.values)))
        clock = start.bound(wait).clock
        if (key := (id(clock), oldest, renews)) not in laws:
            laws[key] = random_wait(clock, way.owner, end - field.now, oldest, tolerance, finest, renews)
        return laws[key]

    pools = []
    for members in _groups(field, start):
        cohorts: dict[float, np.ndarray] = {}
        for member, store in enumerate(members):
            if amount := field.state[field.equations.position[store.content]]:
                for age in (ages := np.ravel(store.ages or 0.0)).tolist():
                    cohorts.setdefault(age, np.zeros(len(members)))[member] += amount / len(ages)
        oldest = max(cohorts, default=0.0)
        renews = field.equations.position[members[0].content] in field.assembly.renewing
        lasting = [
            law_of(wait, way, oldest, renews) for wait, way in members[0].waits if not isinstance(wait, int)
        ]
        pools.append(pool := Pool(field, members, Lifespan(lasting)))
        for age, sizes in cohorts.items():
            pool.add_cohort(field.now - age, sizes, field.rows[pool.waits])
    return pools, max([law.error for law in laws.values()], default=0.0)


def _groups(field: Field, start: Start) -> list[list[Store]]:
    """Many stores with the same laws, as on a graph, share a pool. A pool of one copes with more."""
    alike: dict[Any, list[Store]] = {}
    for store in field.equations.stores.values():
        waits = tuple(w if isinstance(w, int | Expr) else id(start.bound(w).clock) for w, _ in store.waits)
        shapes = tuple(dict.fromkeys(rate.shape for rate in store.rates))
        is_own = any(rate.consumes or field.equations.thresholds.flows(rate.shape) for rate in store.rates)
        alike.setdefault((waits, shapes, is_own and (store.content,)), []).append(store)
    few = [[store] for group in alike.values() if len(group) < _FEWEST_MEMBERS for store in group]
    return few + [group for group in alike.values() if len(group) >= _FEWEST_MEMBERS]
