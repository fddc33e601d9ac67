"""What a likelihood, a gradient and a fit cost on one core, beside plain runs."""

import time
import warnings
from collections.abc import Callable
from functools import partial

from scipy import stats

import des_chem as dc
from benchmarks import networks
from benchmarks.tables import duration, number, ratio, table

_EYAM, _EXACTLY = networks.SHARED.parent / "data" / "eyam.csv", {"S": "S", "I": "I"}
_WANTED_SIZE = 200


def plague() -> dc.Model:
    model = dc.Model("Eyam")
    model.add_species(S=254, I=7)
    model.add_parameters(b=0.019601, g=3.2038)
    model.add_reaction("S + I -> 2 I", rate="b")
    model.add_reaction("I -> 0", rate="g")
    return model


def cascade() -> dc.Model:
    """Five species, each of which decays and makes the next."""
    model = dc.Model("cascade")
    for n in range(5):
        model.add_species({f"X{n}": 0})
        model.add_parameters({f"k{n}": 1.2 if n else 20, f"g{n}": 1})
        model.add_reaction(f"X{n - 1} -> X{n - 1} + X{n}" if n else "0 -> X0", rate=f"k{n}")
        model.add_reaction(f"X{n} -> 0", rate=f"g{n}")
    return model


def repressed_gene() -> dc.Model:
    """A dimer of the protein shuts its own gene, so every parameter reaches every species."""
    model = dc.Model("repressed gene")
    model.add_species(G=1, Shut=0, M=0, P=0, D=0)
    equations = {"G -> G + M": 5, "Shut -> Shut + M": 0.5, "M -> M + P": 10, "M -> 0": 1, "P -> 0": 0.5}
    equations |= {"2 P -> D": 0.02, "D -> 2 P": 1, "D -> 0": 0.2, "G + D -> Shut": 0.1, "Shut -> G + D": 1}
    for n, (equation, rate) in enumerate(equations.items()):
        model.add_parameters({f"k{n}": rate})
        model.add_reaction(equation, rate=f"k{n}")
    return model


def questions(quick: bool) -> dict[str, str]:
    particles, runs, model = 10_000, 50 if quick else 1000, plague()
    rows = [
        _row(
            f"A likelihood of the Eyam data, {particles:,} particles",
            partial(dc.log_likelihood, model, _EYAM, _EXACTLY, particles=particles),
            partial(dc.simulate, model, [0.5, 1, 1.5, 2, 2.5, 3, 4], runs=particles),
            quick,
        )
    ]
    for model, label in (
        (cascade(), "a cascade of five species"),
        (repressed_gene(), "a gene with feedback"),
    ):
        plain = partial(dc.simulate, model, 20, runs=runs)
        gradient = partial(dc.sensitivity, model, 20, runs=runs)
        rows.append(_row(f"A gradient in ten parameters: {label}", gradient, plain, quick))
    return {"questions": f"{table(['Work', 'Time', 'Plain runs', 'Ratio'], rows)}\n\n{_fit(quick)}"}


def _row(label: str, work: Callable[..., object], plain: Callable[..., object], quick: bool) -> list[str]:
    def seconds(call: Callable[..., object], seed: int) -> float:
        began = time.process_time()
        call(seed=seed, workers=1)
        return time.process_time() - began

    plain(seed=0, workers=1)  # Builds the network and loads the kernel.
    rounds = [(seconds(work, seed), seconds(plain, seed)) for seed in range(1 if quick else 2)]
    first, second = map(min, zip(*rounds, strict=True))
    return [label, duration(first), duration(second), ratio(first / second)]


def _fit(quick: bool) -> str:
    priors = {"b": stats.lognorm(1, scale=0.01), "g": stats.lognorm(1, scale=2)}
    draws, size = 10 if quick else 600, 0.0
    while size < _WANTED_SIZE:
        draws = int(draws * 1.2 * _WANTED_SIZE / size) if size else draws
        began = time.process_time()
        with warnings.catch_warnings(action="ignore"):
            options = {"draws": draws, "warmup": 0 if quick else None, "workers": 1, "progress": False}
            options |= {"chains": 2, "particles": 1000 if quick else None}
            posterior = dc.fit(plague(), _EYAM, _EXACTLY, priors, seed=1, **options)
        seconds, size = time.process_time() - began, min(posterior.ess.values())
        if quick:
            break
    return (
        f"A fit of both rates to the Eyam data reached an effective sample size of {number(size)} in "
        f"{duration(seconds)}, tuning included: 2 chains of {draws:,} draws, with {posterior.particles:,} "
        "particles."
    )
