"""The models that only des_chem runs."""

from typing import Any

import numpy as np

import des_chem as dc


class Erlang3(dc.Clock):
    """A clock as a user would write it."""

    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return rng.gamma(3, 1 / 3, size)


def birth_death(births: str, deaths: str = "X", start: int = 100, **options: Any) -> dc.Model:
    model = dc.Model()
    model.add_species(X=start)
    model.add_reaction("0 -> X", propensity=births, **options)
    model.add_reaction("X -> 0", propensity=deaths, **options)
    return model


def ring(size: int) -> dc.Model:
    """Each species turns into the next. There are 10 · size events in a unit of time."""
    names = ["X", *(f"X{place}" for place in range(1, size))]
    model = dc.Model()
    model.add_species(dict.fromkeys(names, 10))
    for place, name in enumerate(names):
        model.add_reaction(f"{name} -> {names[(place + 1) % size]}", rate=1)
    return model


def with_lifetimes(size: int) -> dc.Model:
    """Holds `size` molecules in steady state, with 2 · size events in a unit of time."""
    model = dc.Model()
    model.add_species(X=0)
    model.add_reaction("0 -> X", rate=size)
    model.add_reaction("X -> 0", lifetime=dc.Gamma(4))
    return model


def with_ages(size: int) -> dc.Model:
    """Like `with_lifetimes`, but that every event changes every molecule's hazard."""
    model = dc.Model()
    model.add_species(X=0)
    model.add_reaction("0 -> X", rate=size)
    model.add_reaction("X -> 0", rate=f"pi / 4 * age(X) * (1 + X / {size})")
    return model


def in_flight(size: int, delay: Any) -> dc.Model:
    """With a mean delay of 1, holds `size` completions in steady state; events as in `with_lifetimes`."""
    model = dc.Model()
    model.add_species(X=0)
    model.add_reaction("0 -> X", rate=size, delay=delay)
    return model


def slow_channel() -> dc.Model:
    """Has a delay, and a very slow channel that is often rescaled. There are 300 events in a unit of time."""
    model = dc.Model()
    model.add_species(X=100, Y=0)
    model.add_reaction("0 -> X", rate=100, delay=0.5)
    model.add_reaction("X -> 0", rate=1)
    model.add_reaction("X -> Y", rate=1e-12)
    return model
