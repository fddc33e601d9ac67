"""Models with many molecules whose means and variances are known, one or more for each feature."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import integrate, linalg, stats

import des_chem as dc


class Answer(NamedTuple):
    model: dc.Model
    times: list[float]
    moments: dict[str, tuple[float, float]]  # The mean and variance of outputs at the last time.


ANSWERS: dict[str, Callable[[], Answer]] = {}


def answer(**variants):
    def register(make):
        for label, argument in variants.items():
            ANSWERS[f"{make.__name__} {label}"] = lambda argument=argument: make(argument)
        if not variants:
            ANSWERS[make.__name__] = make

    return register


def model_of(species, *reactions):
    """Each reaction is an equation with a rate, or with keyword arguments."""
    model = dc.Model()
    model.add_species({name: int(count) for name, count in species.items()})
    for equation, law in reactions:
        model.add_reaction(equation, **law if isinstance(law, dict) else {"rate": law})
    return model


def birth_death(size, start=None):
    return model_of({"X": size if start is None else start}, ("0 -> X", size), ("X -> 0", 1))


def gene(transcription=25, translation=1000):
    """Row 49."""
    rates = {
        "0 -> M": transcription,
        "M -> M + P": translation,
        "2 P -> D": 0.002,
        "M -> 0": 0.1,
        "P -> 0": 1,
    }
    return model_of({"M": 0, "P": 0, "D": 0}, *rates.items())


def lotka_volterra(size):
    return model_of({"X": size, "Y": size / 2}, ("X -> 2 X", 1), ("X + Y -> 2 Y", 1 / size), ("Y -> 0", 1))


def poisson(mean):
    return mean, mean


def binomial(trials, chance):
    return trials * chance, trials * chance * (1 - chance)


def area(function, low, high, *points):
    return integrate.quad(function, low, high, points=points or None, limit=500, epsabs=0, epsrel=1e-9)[0]


SIZES = {"100": 100, "1e4": 1e4, "1e9": 1e9, "1e15": 1e15}


@answer(**SIZES)
def equilibrium(size):
    return Answer(birth_death(size), [6], {"X": poisson(size)})


@answer(**{"every 0.17": 0.17, "every 0.02": 0.02})
def equilibrium_seen(spacing):
    return Answer(birth_death(1e6), list(spacing * np.arange(5 / spacing)), {"X": poisson(1e6)})


@answer(**SIZES)
def fast_pair(size):
    model = model_of({"A": size, "B": 3 * size}, ("A -> B", 3e4), ("B -> A", 1e4))
    return Answer(model, [2e-4], {"A": binomial(4 * size, 0.25)})


@answer(**{"1e3": 1e3, "1e6": 1e6, "1e12": 1e12})
def dimerisation(size):
    """The exact law is a product of Poissons, given the total."""
    model = model_of({"A": size, "D": size}, ("2 A -> D", 2 / size), ("D -> 2 A", 1))
    return Answer(model, [1.5], {"A": (size + 0.08, 4 * size / 5)})


@answer(brief=0.1, long=8)
def decay(time):
    return Answer(model_of({"X": 1e8}, ("X -> 0", 1)), [time], {"X": binomial(1e8, math.exp(-time))})


@answer()
def growth():
    mean = 5 * math.exp(16)
    return Answer(model_of({"X": 5}, ("X -> 2 X", 1)), [16], {"X": (mean, mean * math.expm1(16))})


@answer()
def amplified_noise():
    """Nearly all the variance of P is that of M."""
    model = model_of({"M": 0, "P": 0}, ("0 -> M", 1e5), ("M -> M + P", 1e5))
    return Answer(model, [1], {"P": (1e10 / 2, 1e15 / 3 + 1e10 / 2)})


@answer()
def steep_feedback():
    """The loop is ten times as fast as either decay. The answer is that of the linear noise approximation."""
    size, gain = 1e9, 100
    law = {"propensity": f"2 * {size} / (1 + (Y / {size})^{2 * gain})"}
    model = model_of({"X": size, "Y": size}, ("0 -> X", law), ("X -> X + Y", 1), ("X -> 0", 1), ("Y -> 0", 1))
    covariance = linalg.solve_continuous_lyapunov([[-1, -gain], [1, -1]], -2 * size * np.eye(2))
    return Answer(model, [3], {"X": (size, covariance[0, 0]), "Y": (size, covariance[1, 1])})


@answer()
def switching_gene():
    on, off, rate = 2, 3, 1e9
    reactions = ("Off -> On", on), ("On -> Off", off), ("On -> On + X", rate), ("X -> 0", 1)
    beta = stats.beta(on, off)
    return Answer(
        model_of({"Off": 1, "On": 0, "X": 0}, *reactions),
        [10],
        {"X": (rate * beta.mean(), rate**2 * beta.var()), "On": binomial(1, 0.4)},
    )


@answer()
def scarce_beside_plentiful():
    model = birth_death(1e12)
    model.add_species(Y=0)
    model.add_reaction("0 -> Y", rate=30)
    model.add_reaction("Y -> 0", rate=10)
    return Answer(model, [2], {"Y": poisson(3), "X": (1e12, 1e12 * (1 - math.exp(-4)))})


@answer(falling=0, rising=4e9)
def hazard_of_plentiful(births):
    model = birth_death(births, 1e9)
    model.add_species(G=10)
    model.add_reaction("G + X -> X", rate=1e-9)
    exposure = (births * 0.5 + (1e9 - births) * (1 - math.exp(-0.5))) * 1e-9
    return Answer(model, [0.5], {"G": binomial(10, math.exp(-exposure))})


@answer(**{"1e3": 1e3, "1e6": 1e6, "1e9": 1e9})
def fixed_delay(rate):
    """Row 48."""
    model = model_of({"X": 0}, ("0 -> X", {"rate": rate, "delay": 1}), ("X -> 0", 1))
    return Answer(model, [3], {"X": poisson(rate * (1 - math.exp(-2)))})


@answer(none=0, tiny=1e-7, short=0.05)
def brief_delay(delay):
    model = model_of({"X": 0}, ("0 -> X", {"rate": 1e7, "delay": delay}), ("X -> 0", 1))
    return Answer(model, [3], {"X": poisson(1e7 * (1 - math.exp(delay - 3)))})


class Triangular(dc.Clock):
    def sample(self, rng, size):
        return rng.triangular(0, 1, 2, size)


DELAYS = {
    "gamma": (dc.Gamma(4), stats.gamma(4, scale=0.25)),
    "exponential": (dc.Exponential(), stats.expon()),
    "singular": (dc.Gamma(0.3), stats.gamma(0.3, scale=1 / 0.3)),
    "narrow": (dc.LogNormal(0.002), stats.lognorm(0.002, scale=math.exp(-2e-6))),
    "heavy": (stats.lognorm(2), stats.lognorm(2)),
    "uniform": (stats.uniform(0.5, 1), stats.uniform(0.5, 1)),
    "atoms": (dc.Empirical([0.5, 1.5], mean=None), stats.bernoulli(0.5, loc=0.5)),
    "hazard": (dc.FromHazard("2 * age"), stats.weibull_min(2)),
    "deterministic": (dc.Deterministic(), stats.randint(1, 2)),
}


@answer(**DELAYS, sampled=(Triangular(), stats.triang(0.5, scale=2)))
def random_delay(delay):
    rate = 1e4 if isinstance(delay[0], Triangular) else 1e7
    model = model_of({"X": 0}, ("0 -> X", {"rate": rate, "delay": delay[0]}), ("X -> 0", 1))
    share = area(lambda t: delay[1].cdf(t) * math.exp(t - 3), 0, 3, 0.5, 0.99, 1, 1.01, 1.5)
    return Answer(model, [3], {"X": poisson(rate * share)})


@answer(**{name: DELAYS[name] for name in ("gamma", "singular", "heavy", "uniform", "deterministic")})
def delayed_conversion(delay):
    """A fast pair beside it makes leaps short, so that cohorts merge."""
    reactions = ("A -> B", {"rate": 2, "delay": delay[0]}), ("C -> D", 10), ("D -> C", 10)
    model = model_of({"A": 1e7, "B": 0, "C": 1e6, "D": 1e6}, *reactions)
    chance = area(lambda t: 2 * math.exp(2 * t - 4) * delay[1].cdf(t), 0, 2, 0.5, 1, 1.5)
    return Answer(model, [2], {"B": binomial(1e7, chance)})


@answer()
def waits_that_never_end():
    model = model_of({"A": 1e8, "B": 0}, ("A -> B", {"rate": 50, "delay": dc.FromHazard("exp(-age)")}))
    return Answer(model, [40], {"B": binomial(1e8, 1 - math.exp(-1))})


@answer(even=stats.randint(1, 65), geometric=stats.geom(0.05))
def delay_in_whole_days(delay):
    model = model_of({"X": 0}, ("0 -> X", {"rate": 1e9, "delay": delay}))
    return Answer(model, [70], {"X": poisson(1e9 * delay.cdf(np.arange(70)).sum())})


@answer()
def stages():
    law = {"rate": 1, "stages": [(0.5, "B"), (dc.Gamma(3), "C"), (0.25, "D")]}
    model = model_of({"A": 1e7, "B": 0, "C": 0, "D": 0}, ("A -> B + C + D", law))
    gamma = stats.gamma(3, scale=1 / 3)
    late = [area(lambda t, end=end: math.exp(t - end) * gamma.cdf(t), 0, end) for end in (2, 1.75)]
    chances = dict(zip("BCD", [1 - math.exp(-2), *late], strict=True))
    return Answer(model, [2.5], {name: binomial(1e7, chance) for name, chance in chances.items()})


@answer()
def consumed_at_completion():
    law = {"propensity": 1e9, "delay": 0.5, "consume": "completion", "on_shortage": "skip"}
    model = model_of({"A": 1e9, "B": 0}, ("A -> B", law))
    model.add_observable("begun", "firings('A -> B')")
    return Answer(model, [3], {"B": (1e9, 0), "begun": poisson(3e9)})


@answer()
def delay_that_shrinks():
    model = model_of({"X": 0}, ("0 -> X", {"rate": 1e7, "delay": "2 - t / 2"}))
    return Answer(model, [3], {"X": poisson(2e7)})


@answer()
def delayed_growth():
    """It begins exact, and its queue of single completions must not keep it so."""
    model = model_of({"X": 0, "Y": 0}, ("0 -> X", {"propensity": "exp(4 * t)", "delay": 1}), ("X -> Y", 1))
    return Answer(model, [5], {"X": poisson((math.exp(16) - math.exp(-4)) / 5)})


@answer()
def delayed_into_scarce():
    model = model_of({"X": 0}, ("0 -> X", {"rate": 2000, "delay": dc.Gamma(9, mean=0.2)}), ("X -> 0", 1000))
    return Answer(model, [0.6], {"X": poisson(2)})


RATES = {
    "sine": ("1 + sin(3 * t)", lambda t: 1 + math.sin(3 * t)),
    "ripple": ("1 + sin(60 * t) / 10", lambda t: 1 + math.sin(60 * t) / 10),
    "pulse": ("exp(-((t - 4.13) / 0.001)^2)", lambda t: math.exp(-(((t - 4.13) / 0.001) ** 2))),
    "bump": ("1 + exp(-((t - 4.13) / 0.01)^2) / 4", lambda t: 1 + math.exp(-(((t - 4.13) / 0.01) ** 2)) / 4),
    "window": ("piecewise(1, 4.12 < t < 4.14, 0)", lambda t: 4.12 < t < 4.14),
    "rectified": ("max(0, sin(2 * t))", lambda t: max(0, math.sin(2 * t))),
}


@answer(**RATES)
def rate_in_time(rate):
    model = model_of({"X": 0}, ("0 -> X", {"propensity": f"1e7 * ({rate[0]})"}), ("X -> 0", 1))
    share = area(lambda t: rate[1](t) * math.exp(t - 5), 0, 5, 4.05, 4.12, 4.13, 4.14, 4.2)
    return Answer(model, [5], {"X": poisson(1e7 * share)})


@answer(**{name: RATES[name] for name in ("sine", "bump", "window")})
def delayed_rate_in_time(rate):
    law = {"propensity": f"1e7 * ({rate[0]})", "delay": 2}
    share = area(lambda t: rate[1](t) * math.exp(t - 5), 0, 5, 4.05, 4.12, 4.13, 4.14, 4.2)
    return Answer(model_of({"X": 0}, ("0 -> X", law), ("X -> 0", 1)), [7], {"X": poisson(1e7 * share)})


@answer()
def rare_pulse():
    model = birth_death(1e9)
    model.add_species(Y=0)
    model.add_reaction("0 -> Y", propensity="1e-7 * X * exp(-((t - 1.3) / 0.005)^2)")
    return Answer(model, [2], {"Y": poisson(0.5 * math.sqrt(math.pi))})


@answer(wide=0.2, narrow=0.01)
def peak_in_a_count(width):
    """X passes it at a steady pace, so nothing else would make leaps short there."""
    law = {"propensity": f"1e6 * exp(-((X / 3e14 - 1) / {width})^2)"}
    model = model_of({"X": 1e12, "Y": 0}, ("0 -> X", 1e15), ("0 -> Y", law))
    return Answer(model, [10], {"Y": poisson(3e5 * width * math.sqrt(math.pi))})


@answer()
def dosing():
    model = model_of({"X": 0}, ("X -> 0", 1))
    model.add_trigger("mod(t, 1) == 0", {"X": "X + 1e8"})
    chances = np.exp(-np.array([0.5, 1.5, 2.5]))
    return Answer(model, [2.5], {"X": tuple(np.sum(binomial(1e8, chances), axis=1))})


@answer()
def rate_set_by_trigger():
    model = model_of({"X": 0}, ("0 -> X", "k"), ("X -> 0", 1))
    model.add_parameters(k=1e8)
    model.add_trigger("t >= 1", {"k": 1e6})
    return Answer(model, [2], {"X": poisson((1e8 * math.exp(-1) + 1e6) * (1 - math.exp(-1)))})


@answer(**{"1e4": 1e4, "1e12": 1e12})
def passage_time(size):
    model = model_of({"X": 0}, ("0 -> X", size))
    model.add_parameters(when=0)
    model.add_observable("passage", "when")
    model.add_trigger(f"X == {size}", {"when": "t"})
    return Answer(model, [2], {"passage": (1, 1 / size), "X": poisson(2 * size)})


@answer()
def capacity():
    model = model_of({"X": 0}, ("0 -> X", {"propensity": "max(0, 1e6 - X)"}))
    return Answer(model, [60], {"X": (1e6, 0)})


@answer(at_once={}, delayed={"delay": dc.Gamma(2, mean=0.1)})
def outcomes(options):
    law = {"rate": 1, "outcomes": {"B": 1, "2 C": 3, "D": 0}, **options}
    model = model_of({"A": 1e8, "B": 0, "C": 0, "D": 0}, ("A -> 0", law))
    return Answer(model, [25], {"B": binomial(1e8, 0.25), "C": (1.5e8, 7.5e7), "D": (0, 0)})


@answer()
def outcomes_in_time():
    law = {"rate": 1e6, "outcomes": {"A": "piecewise(t, t < 0.7, 0)", "B": "piecewise(1 - t, t < 0.7, 1)"}}
    return Answer(model_of({"A": 0, "B": 0}, ("0 -> 0", law)), [2], {"A": poisson(1e6 * 0.245)})


@answer()
def integrals():
    model = model_of({"X": 1e8}, ("X -> 0", 1))
    model.add_observable("lived", "integral(X)")
    model.add_observable("died", "firings('X -> 0')")
    gone = 1 - math.exp(-2)
    moments = {"lived": (1e8 * gone, 1e8 * (2 - 6 * math.exp(-2) - gone**2)), "died": binomial(1e8, gone)}
    return Answer(model, [2], moments)


@answer()
def variable_of_counts():
    model = model_of({"X": 1e6}, ("X -> 0", 1))
    model.add_variable("V", 0, "X")
    gone = 1 - math.exp(-2)
    return Answer(model, [2], {"V": (1e6 * gone, 1e6 * (2 - 6 * math.exp(-2) - gone**2))})


@answer()
def rate_of_variable():
    model = model_of({"X": 0}, ("0 -> X", {"propensity": "1e8 * V"}), ("X -> 0", 1))
    model.add_variable("V", 1, "-2 * V")
    return Answer(model, [2], {"X": poisson(1e8 * (math.exp(-2) - math.exp(-4)))})


@answer()
def other_clock():
    model = model_of({"X": 1e9, "Y": 0}, ("X -> 0", 1), ("X -> X + Y", {"rate": 4e-9, "clock": dc.Gamma(3)}))
    tails = stats.gamma(3 * np.arange(1, 30)).cdf(12 * (1 - math.exp(-1)))
    return Answer(model, [1], {"Y": (tails.sum(), tails @ (2 * np.arange(1, 30) - 1) - tails.sum() ** 2)})


@answer()
def lifetimes():
    reactions = ("C -> 0", {"lifetime": dc.Gamma(4)}), ("C -> C + X", 1e9)
    gamma = stats.gamma(4, scale=0.25)
    first, second = area(gamma.sf, 0, 1), area(lambda t: 2 * t * gamma.sf(t), 0, 1)
    moments = {"C": binomial(5, gamma.sf(1)), "X": (5e9 * first, 5e18 * (second - first**2))}
    return Answer(model_of({"C": 5, "X": 0}, *reactions), [1], moments)


@answer()
def ages():
    model = model_of({"X": 1e9, "C": 5}, ("X -> 0", 1), ("C -> 0", "1e-9 * X * age(C)"))
    return Answer(model, [2], {"C": binomial(5, math.exp(3 * math.exp(-2) - 1))})


@answer()
def immediate_overflow():
    model = model_of({"X": 0, "Y": 0}, ("0 -> X", 1e9))
    model.add_reaction("X -> 0", immediate=True, weight="X >= 1e9", assign={"X": 0, "Y": "Y + 1"})
    return Answer(model, [2.5], {"X": (0.5e9, 2.5e9), "Y": (2, 0)})


@answer()
def bursts():
    model = model_of({"X": 0}, ("0 -> 0", {"rate": 3, "assign": {"X": "X + 1e8"}}), ("X -> 0", 1))
    return Answer(model, [8], {"X": (3e8, 1.5e16)})
