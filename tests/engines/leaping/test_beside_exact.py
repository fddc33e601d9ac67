"""Random models of some thousand molecules, where both methods can run and leaps often start and stop."""

import random

import numpy as np
import pytest
from scipy import stats

import des_chem as dc
from tests.stats import SIGNIFICANCE

_NAMES, _SIZE = "ABCD", 1500
_SHAPES = (
    "1",
    "1",
    "1 + sin(4 * t)",
    "2 * (mod(t, 0.7) < 0.3)",
    "2 / (1 + ({x} / 500)^3)",
    "{x} > 400",
    "k",
    "V",
)


def mixed_model(seed):
    rng, model = random.Random(seed), dc.Model()
    model.add_species(
        {name: rng.choice([0, 10, 300, _SIZE, 2 * _SIZE]) for name in _NAMES} | {"On": 1, "Off": 0}
    )
    model.add_parameters(k=1)
    model.add_variable("V", 1, rng.choice(["0", "0", f"A / {_SIZE} - V"]))
    model.add_reaction("On <-> Off", rate=(1, 2))

    def wait():
        return rng.choice([0.02, 0.4, "0.1 + t / 4", dc.Gamma(3, mean=0.3), dc.Exponential(mean=0.1)])

    for number in range(rng.randint(3, 6)):
        x, y, z = rng.sample(_NAMES, 3)
        left, right, rate = rng.choice(
            [
                *(
                    ("0", x, _SIZE),
                    ("On", f"On + {x}", 2 * _SIZE),
                    (x, "0", 2),
                    (x, y, 3),
                    (x, f"{x} + {y}", 0.5),
                ),
                *((f"{x} + {y}", z, 3 / _SIZE), (f"2 {x}", y, 2 / _SIZE), (x, f"{y} + {z}", 0.5)),
            ]
        )
        law = rng.choice(
            [
                *[{}] * 4,
                {"delay": wait()},
                {"delay": wait(), "consume": "completion", "on_shortage": "skip"},
                {"stages": [(wait(), "0"), (wait(), right)]},
                {"outcomes": {"0": 4, z: f"1 + {y} / {_SIZE}"}},
            ]
        )
        shape = rng.choice(_SHAPES).format(x=z)
        model.add_reaction(f"{left} -> {right}", rate=f"{rate} * ({shape})", name=f"r{number}", **law)
    x, y = rng.sample(_NAMES, 2)
    rng.choice(
        [
            lambda: model.add_trigger(f"{x} > 1000", {"k": 0.25}),
            lambda: model.add_trigger(f"{x} > {y} + 200", {x: f"binomial({x}, 0.5)"}, delay=0.1),
            lambda: model.add_trigger("t >= 0.9", {x: 5, y: 2000}),
            lambda: model.add_reaction(f"{x} -> {y}", rate=0.01, clock=dc.Gamma(3)),
            lambda: model.add_observable("area", f"integral({x} * {y})"),
        ]
    )()
    return model


def differences(seed, runs):
    """The outputs on which the two methods disagree, and the share of random numbers that leaps need."""
    model, times = mixed_model(seed), [0.6, 2]
    leaps = dc.simulate(model, times, runs=runs, seed=1, method="tau_leaping")
    exact = dc.simulate(model, times, runs=runs, seed=2)
    found = []
    for name, place in ((name, place) for name in exact.names for place in (0, 1)):
        first, second = (np.round(each[name][:, place], 6) for each in (leaps, exact))
        if stats.ks_2samp(first, second, method="asymp").pvalue < SIGNIFICANCE / 10:
            found.append((name, times[place], first.mean(), second.mean(), first.std(), second.std()))
    return found, leaps.draws.sum() / exact.draws.sum()


@pytest.mark.slow
def test_both_methods_give_the_same_distributions():
    found, shares = zip(*(differences(seed, 300) for seed in range(2, 22)), strict=True)
    assert not any(found)
    assert sum(share < 0.5 for share in shares) >= 5  # These, at least, have mostly leapt.
