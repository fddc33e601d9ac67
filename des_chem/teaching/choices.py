"""Tests of what is chosen by weight: outcomes, and the order of immediate reactions."""

import math
from collections.abc import Iterator

import numpy as np

from des_chem.expressions.tree import reads_time, values_read
from des_chem.model.resolve import OPENING
from des_chem.network.network import Immediate, Outcomes
from des_chem.teaching.evidence import CHOICE_VIEWS, log_evidence_of_chances, log_mean, p_value
from des_chem.teaching.history import History
from des_chem.teaching.report import FAILED, OK, UNCHECKED, Finding
from des_chem.wording import listing


def check_choices(history: History) -> Iterator[Finding]:
    for transition in history.network.transitions:
        if transition.outcomes:
            yield _check_outcomes(history, transition.name, transition.outcomes)
    if history.network.immediates:
        yield _check_immediates(history)


def _check_outcomes(history: History, name: str, outcomes: Outcomes) -> Finding:
    subject, labels = f"outcomes of {name}", [str(each.outcome) for each in outcomes.transitions]
    if reason := history.lacks(*map(values_read, outcomes.weights)):
        return Finding(subject, UNCHECKED, reason)
    if not history.outcomes[name]:
        return Finding(subject, UNCHECKED, "none was chosen")
    moments, chosen = np.transpose(history.outcomes[name])
    times = history.times[moments]
    weights = np.array([history.evaluate(weight, moments - 1, times) for weight in outcomes.weights])
    own = weights[chosen, np.arange(len(chosen))]
    if len(bad := np.flatnonzero(~((own > 0) & ((weights >= 0) & (weights < math.inf)).all(axis=0)))):
        n = bad[0]
        found = listing([f"{weight:.6g}" for weight in weights[:, n]])
        return Finding(
            subject, FAILED, f"at t = {times[n]:.10g} it was {labels[chosen[n]]}, with the weights {found}"
        )
    chances = weights / weights.sum(axis=0)
    return _finding(subject, {label: (chances[n], chosen == n) for n, label in enumerate(labels)})


def _check_immediates(history: History) -> Finding:
    subject, network, times = "immediate reactions", history.network, history.times
    formulas = [formula for each in network.immediates for formula in (each.weight, each.priority)]
    if reason := history.lacks_bits(formulas):
        return Finding(subject, UNCHECKED, reason)
    # All of these are by the moment at which the choice is made, which is the one before the event.
    moments = np.arange(len(times) - 1)
    fired, foremost = np.full((2, len(moments)), -1)
    top = np.full(len(moments), -math.inf)

    def name(k: int) -> str:
        return repr(network.channels[k].name)

    def failure(moment: int, problem: str) -> Finding:
        return Finding(subject, FAILED, f"at t = {times[moment]:.10g}, {problem}")

    def bids(immediate: Immediate) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The moments at which it is enabled, with its priority and weight at each."""
        weights = history.evaluate(immediate.weight, moments, times[:-1])
        at = np.flatnonzero(weights != 0)
        if reads_time(immediate.weight):
            # Among the events of one instant, a weight that time has raised counts from its opening.
            read = [network.index[OPENING], *values_read(immediate.weight)]
            looks = np.unique(np.concatenate([history.steps(index)[0] for index in read]))
            is_seen = times[looks[np.searchsorted(looks, at, side="right") - 1]] == times[at]
            at = at[
                is_seen | (times[at + 1] > times[at]) | np.isin(at + 1, history.firings[immediate.channel])
            ]
        return at, history.evaluate(immediate.priority, at, times[at]), weights[at]

    every = {immediate.channel: bids(immediate) for immediate in network.immediates}
    for k, (at, priorities, weights) in every.items():
        if (bad := ~((weights > 0) & (weights < math.inf)) | np.isnan(priorities)).any():
            return failure(at[bad][0], f"the weight or the priority of {name(k)} is not valid")
        firings = np.array(history.firings[k], int) - 1
        if len(idle := np.setdiff1d(firings, at)):
            return failure(idle[0] + 1, f"{name(k)} fired, but it was not enabled")
        fired[firings], leads = k, priorities >= top[at]
        foremost[at[leads]], top[at[leads]] = k, priorities[leads]
    is_passed_over = (np.diff(times) > 0) | ((fired < 0) & (moments < moments[-1]))
    if len(late := np.flatnonzero((foremost >= 0) & is_passed_over)):
        return failure(late[0], f"{name(foremost[late[0]])} was enabled, but no immediate reaction came next")
    total, rivals = np.zeros(len(moments)), {}
    for k, (at, priorities, weights) in every.items():
        if len(early := at[(fired[at] == k) & (priorities < top[at])]):
            return failure(early[0], f"{name(k)} fired before {name(foremost[early[0]])}, of higher priority")
        competes = (priorities == top[at]) & (fired[at] >= 0)
        total[at[competes]] += weights[competes]
        rivals[k] = at[competes], weights[competes]
    options = {network.channels[k].name: (own / total[at], fired[at] == k) for k, (at, own) in rivals.items()}
    return _finding(subject, options)


def _finding(subject: str, options: dict[str, tuple[np.ndarray, np.ndarray]]) -> Finding:
    """Each option has its chance at each choice, and whether it was taken."""
    evidence = {label: log_evidence_of_chances(*each) for label, each in options.items() if len(each[0])}
    if not any(((chances > 0) & (chances < 1)).any() for chances, _ in options.values()):
        return Finding(subject, OK, "each choice was the only one that the model allows")
    oddest = sorted(evidence, key=lambda label: -evidence[label].max())
    detail = listing(
        [f"{x}: {options[x][1].sum():,} (expected {options[x][0].sum():,.1f})" for x in oddest], 3
    )
    p = p_value(log_mean(np.concatenate(list(evidence.values()))))
    return Finding(subject, OK, detail, p, f"it looks as if {CHOICE_VIEWS[evidence[oddest[0]].argmax()]}")
