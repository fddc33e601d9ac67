"""Random networks that use the whole modelling language.

Times and rates are mostly multiples of 1/4, so that events often fall at the same instant.
"""

import random

from scipy import stats

import des_chem as dc

# Each is finite and not negative for counts x, y and a parameter k that are not negative.
OF_STATE = (
    *("{k}", "{k}*{x}", "{x}*{y}/8", "{k}*{x}*({x} - 1)/4", "{x}^2/9", "3/(1 + ({x}/4)^2.5)"),
    *("abs({x} - {y})", "min({x}, {y}, 3)", "max({x} - 2, {k})", "floor({x}/2)", "ceil({x}/3)"),
    *("sqrt({x})", "exp(-{x}/4)", "log(1 + {x})", "log10(1 + {x})", "log2(1 + {y})", "1 + sin({x})"),
    *("1 + cos({y})", "abs(tan(min({x}, 1)))", "tanh({x})", "sinh(min({x}, 2))", "cosh(min({x}, 1))"),
    *("asin(1/(1 + {x}))", "acos(1/(1 + {x}))", "atan({x})", "asinh({x})", "acosh(1 + {x})"),
    *("atanh(1/(2 + {x}))", "factorial(min({x}, 3))", "mod({x}, 3)", "rem({x}, 2)", "quotient({x}, 2)"),
    *("piecewise(2, {x} > 3, 0, {y} == 1, {k})", "({x} >= 2 and {y} != 2) + xor({x}, {y})"),
    *("not {x} or {y} <= 2", "{total}/4", "{ramp}({x})"),
)
OF_TIME = (
    *("t", "1 + sin(3*t)", "exp(-t)", "{k}*(1 + cos(t))", "piecewise(0, 0.5 <= t < 1.25, 2)", "(t > 1)"),
    *("max(0, sin(4*t))", "2*(mod(t, 1) < 0.25)", "abs(t - 1.5)", "floor(t)", "sqrt(t)", "1/(1 + t)"),
    *("9*exp(-((t - 1.3)/0.05)^2)", "{steps}", "{ramp}", "{cycle}", "{cycle}(2*t)", "1 + tanh(5*(t - 1))"),
)
OF_BOTH = (
    *("{x}/({x} + t + 1)", "1 + sin(t*{x})", "max(0, {x} - 2*t)", "exp(-t*{y}/3)", "(t < {x}/2)"),
    *("min({x}, t + {k})", "{ramp}(t + {y})", "{k}^(1 + t/4)"),
)
CONDITIONS = (
    *("t >= 1", "t > 0.75", "t == 1.5", "{x} >= 4", "{x} == 0", "{x} < {y}", "mod(t, 1) < 0.5"),
    *("{x} > 2 and t >= 0.5", "sin(4*t) > 0.3", "t > {x}/4", "{steps} > 1", "{k} > 1", "{total} > 9", "true"),
)
# These go wrong, or can.
FAULTY = ("2 - {x}", "1/{x}", "sqrt(3 - {x})", "2 - t", "{x}*(1 - t)", "log({y})")


class Alternating(dc.Clock):
    """A user's clock with a state of its own, whose gaps depend on the sizes of its blocks."""

    def __init__(self, **options):
        super().__init__(**options)
        self.blocks = 0

    def sample(self, rng, size):
        self.blocks += 1
        return rng.integers(0, 4, size) / 2 + self.blocks % 2 / 4


def random_model(seed, rename=str, extra_channels=0, hub=False):
    """The model of a seed. `rename` changes its names and nothing else."""
    return _Writer(random.Random(seed), rename).model(extra_channels, hub)


def random_mass_action(seed):
    """A small network with fixed delays, whose ensembles run in lock step."""
    writer = _Writer(random.Random(seed), str)
    rng, model = writer.rng, writer.declarations()
    clocked = rng.choice([0, 0, 0.3, 1])
    for _ in range(rng.choice([1, 2, 4, 7, 8, 9, 16, 17, 40])):
        left, right = writer.molecules(rng.choice([0, 1, 1, 2, 2])), writer.molecules(rng.randint(0, 2))
        options = {"rate": rng.choice([0, 0.25, 1, 3, "k0", "k0*k1"])}
        if rng.random() < clocked:
            options["clock"] = writer.clock("resume")
        if rng.random() < 0.3:
            options["delay"] = rng.choice([0, 0.25, 1, "k1/2"])
            options["consume"] = "completion" if rng.random() < 0.1 else "initiation"
        elif rng.random() < 0.15:
            options["stages"] = [(rng.choice([0, 0.5]), species) for species in ["0", *right]]
        model.add_reaction(_equation(left, right), **options)
    return model


def random_for_lanes(seed):
    """One that also has expressions, rates in time, triggers and waits, of the kinds that lock step takes."""
    writer = _Writer(random.Random(seed), str)
    rng, model = writer.rng, writer.declarations()
    model.tolerance = rng.choice([1e-9, 1e-12, 1e-5])
    triggers, share_in_time = rng.choice([0, 0, 1, 2, 4]), rng.choice([0, 0.3, 0.7])
    has_queues = rng.random() < 0.4
    if has_queues:
        model.add_species(M=rng.choice([0, 1, 20]))
        lifetime, products = rng.choice([0.5, "0.25 + k0", writer.clock()]), rng.choice([[], ["M"], ["S0"]])
        model.add_reaction(_equation(["M"], products), lifetime=lifetime, delay=rng.choice([None, 0.25]))
        model.add_reaction("0 -> S0", propensity="M/4")
    curves = [writer.text(OF_TIME).replace("k0", "2").replace("k1", "0.5") for _ in range(2)]
    for _ in range(rng.choice([1, 2, 3, 5, 9])):
        left, right = writer.molecules(rng.choice([0, 1, 1, 2, 3])), writer.molecules(rng.randint(0, 2))
        options = {"rate": writer.text(FAULTY if rng.random() < 0.02 else ("{k}", "2", *OF_STATE))}
        if rng.random() < share_in_time:
            options["rate"] = f"abs({options['rate']}) * ({rng.choice(curves)})"
        if rng.random() < 0.25:
            options["clock"] = writer.clock("resume")
        if rng.random() < 0.2:
            options["delay"] = rng.choice([0, 0.25, 1, *[writer.clock()] * has_queues])
        if has_queues:
            right += ["M"] * rng.randint(0, 2)
        model.add_reaction(_equation(left, right), **options)
    writer.wait = lambda: writer.text(["0", "0.25", "{x}/4"])
    for number in range(triggers):
        writer.trigger(model, f"g{number}")
    return model


def _equation(left, right, arrow="->"):
    return f"{' + '.join(left) or 0} {arrow} {' + '.join(right) or 0}"


class _Writer:
    def __init__(self, rng, rename):
        self.rng, self.rename = rng, rename
        self.species = [rename(f"S{n}") for n in range(rng.randint(1, 5))]
        self.parameters = [rename("k0"), rename("k1")]
        self.others = {name: rename(name) for name in ("total", "steps", "ramp", "cycle")}
        self.mortal = {}

    def model(self, extra_channels=0, hub=False):
        rng, model = self.rng, self.declarations()
        if not hub and rng.random() < 0.25:
            model.volume = self.text(["2", "1 + t", "exp(t/3)", "1 + {x}/4", "1 + {k}"])
        model.tolerance = rng.choice([1e-9, 1e-9, 1e-12, 1e-5])
        for number in range(rng.randint(1, 6)):
            self.reaction(model, f"r{number}")
        for number in range(extra_channels):
            left = self.molecules(rng.randint(0, 1)) + ([self.species[0]] if hub else self.molecules(1))
            options = {"delay": self.wait()} if rng.random() < 0.1 else {}
            rate = rng.choice([0.01, 0.05, f"{self.parameters[0]}/20"])
            model.add_reaction(_equation(left, self.molecules(2)), rate, name=f"e{number}", **options)
        for number in range(rng.choice([0, 0, 1, 2, 4])):
            self.trigger(model, f"g{number}")
        for species in self.mortal:
            if rng.random() < 0.4:
                ages = [rng.choice([0, 0.125]) for _ in range(model.species[species])]
                model.set_ages(species, rng.choice([0.125, ages]))
        if rng.random() < 0.15:
            guest = _Writer(rng, self.rename).model()
            if "guest" not in "".join(model.species):
                model.include(guest, "guest", share=rng.sample([self.species[0], *self.parameters], 2))
        return model

    def declarations(self):
        rng, model, names = self.rng, dc.Model(), self.others
        model.add_species({name: rng.choice([0, 1, 2, 5, 12]) for name in self.species})
        model.add_parameters({name: rng.choice([0, 0.5, 1, 2]) for name in self.parameters})
        model.add_observable(names["total"], " + ".join(self.species))
        model.add_table(names["steps"], [0.5, 1, 2], [0, 3, 1])
        model.add_table(names["ramp"], [0, 1, 1.5, 4], [1, 0, 0, 3], interpolation="linear")
        model.add_table(
            names["cycle"], [0, 0.5], [2, 0], interpolation=rng.choice(["step", "linear"]), period=1
        )
        return model

    def text(self, templates):
        x, y = self.molecules(2)
        return self.rng.choice(templates).format(x=x, y=y, k=self.rng.choice(self.parameters), **self.others)

    def molecules(self, count):
        return self.rng.choices(self.species, k=count)

    def law(self):
        kind = self.rng.choices([[], [OF_STATE], [OF_TIME], [OF_STATE, OF_TIME], [OF_BOTH]], [5, 4, 2, 2, 1])[
            0
        ]
        if self.rng.random() < 0.02:
            kind = [FAULTY]
        return " * ".join(f"({self.text(templates)})" for templates in kind) or self.rng.choice(
            [0.5, 1, 2, 4]
        )

    def clock(self, memory=None):
        memory = memory or self.rng.choice(["resume", "restart"])
        return self.rng.choice(
            [
                *[lambda: dc.Deterministic(memory=memory)] * 3,
                lambda: dc.Exponential(memory=memory),
                lambda: dc.Gamma(3, memory=memory),
                lambda: dc.Weibull(0.7, memory=memory),
                lambda: dc.LogNormal(0.5, memory=memory),
                lambda: dc.Empirical([0, 0.5, 1], mean=None, memory=memory),
                lambda: dc.Replay([0.5, 0, 1.25], memory=memory),
                lambda: dc.FromScipy(_UNIFORM, mean=None, memory=memory),
                lambda: Alternating(memory=memory),
            ]
        )()

    def wait(self, least=0):
        expression = self.text(["0.25 + {k}/2", "0.25 + {x}/4", "0.25 + 1/(1 + t)"])
        return self.rng.choice([least, 0.25, 0.5, 1, expression, expression, _UNIFORM, self.clock()])

    def reaction(self, model, name):
        rng, options = self.rng, {}
        left, right = self.molecules(rng.choice([0, 0, 1, 1, 1, 2, 2, 3])), self.molecules(rng.randint(0, 2))
        if rng.random() < 0.05:
            return model.add_reaction(_equation(left, right, "<->"), (self.law(), self.law()), name=name)
        if len(left) == 1 and rng.random() < 0.4:
            options["lifetime"] = self.wait(0.25)
            self.mortal[left[0]] = True
        else:
            options["rate"] = self.law()
            if rng.random() < 0.3:
                guards = [f"({x} >= {left.count(x)})" for x in left if rng.random() < 0.95]
                options = {"propensity": " * ".join([str(self.law()), *guards])}
            if rng.random() < 0.5:
                options["clock"] = self.clock()
        in_flight = rng.choice([None, None, [0, 0.5, 0.5], [1.25, 0.25]])
        if rng.random() < 0.3:
            options |= {"delay": self.wait(), "in_flight": in_flight}
            if "lifetime" not in options and rng.random() < 0.4:
                options |= {"consume": "completion", "on_shortage": rng.choice(["skip", "skip", "error"])}
        elif rng.random() < 0.2:
            options["stages"] = [(self.wait(), species) for species in ["0", *right[rng.randint(0, 1) :]]]
            options["in_flight"] = in_flight and {rng.randrange(len(options["stages"])): in_flight}
        model.add_reaction(_equation(left, right), name=name, **options)

    def trigger(self, model, name):
        rng = self.rng
        values = ["0", "3", "{x} + 2", "floor({y}/2)", "{y}", "ceil(t)"] * 8 + ["{x} - 1", "{x}/2"]
        targets = rng.sample(self.species + self.parameters, rng.randint(0, 2))
        model.add_trigger(
            self.text(CONDITIONS),
            {target: self.text(values) for target in targets},
            stop=rng.random() < 0.1,
            delay=self.wait() if rng.random() < 0.4 else None,
            priority=rng.choice([None, 1, 1, self.text(["{x}"])]),
            fire_at_start=rng.random() < 0.7,
            persistent=rng.random() < 0.6,
            values_at=rng.choice(["execution", "trigger"]),
            name=name,
        )


_UNIFORM = stats.uniform(0.125, 1)


def random_gsmp(seed, **shape):
    """A random model that also has outcomes, immediate reactions, assignments, ages and integrals."""
    return _GsmpWriter(random.Random(seed), str).model(**shape)


DRAWS = (
    *("poisson({k})", "binomial({x}, 0.5)", "geometric(0.5) - 1", "negative_binomial(2, 0.6)"),
    *("floor(uniform(0, 3))", "floor(abs(normal({k}, 2)))", "ceil(lognormal(0, 0.5))", "floor(gamma(2, 1))"),
    *("floor(exponential(2))", "poisson(1) + poisson(1)", "piecewise(poisson(40), {x} > 8, {y})", "{x} + 1"),
)
OF_AGE = (
    *("age({x})", "2*age({x})*exp(-age({x}))", "3*(age({x}) > 0.5)", "{k}*age({x})^2 + {y}/4"),
    *("(1 + sin(3*t))*age({x})", "max(0, 1 - age({x}))", "age({x})/(1 + {y})", "{ramp}(age({x}))"),
)


class _GsmpWriter(_Writer):
    def model(self, **shape):
        rng, model = self.rng, super().model(**shape)
        for number in range(rng.randint(1, 4)):
            rng.choice([self.routed, self.immediate, self.aged, self.drawing_trigger])(model, f"s{number}")
        for number in range(rng.randint(0, 3)):
            counted = rng.choice(list(model.reactions))
            kinds = ["integral({x})", "integral({x}*{y} + {k})", "integral({x}*(1 + sin(t)))"]
            kinds += [f"firings('{counted}')", f"integral(firings('{counted}'))"]
            model.add_observable(f"o{number}", self.text(kinds))
        return model

    def clock(self, memory=None):
        if self.rng.random() < 0.7:
            return super().clock(memory)
        options = {"memory": memory or self.rng.choice(["resume", "restart"])}
        return self.rng.choice([*self.own_scale(**options), dc.Gamma("1 + c", **options)])

    def wait(self, *args):
        return super().wait(*args) if self.rng.random() < 0.8 else self.rng.choice(self.own_scale())

    def own_scale(self, **options):
        return [dc.FromHazard(hazard, **options) for hazard in ("c + age^2", "3*exp(-age)")]

    def declarations(self):
        model = super().declarations()
        model.add_parameters({"c": self.rng.choice([0.5, 2])})
        return model

    def effects(self):
        rng, options = self.rng, {}
        if rng.random() < 0.6:
            sides = {" + ".join(self.molecules(rng.randint(0, 2))) or "0" for _ in range(3)}
            options["outcomes"] = {
                side: self.text(["1", "0.25", "{k} + 1", "1 + {x}"]) for side in sorted(sides)
            }
        if rng.random() < 0.5:
            options["assign"] = {rng.choice(self.species + self.parameters): f"min({self.text(DRAWS)}, 12)"}
        return options

    def routed(self, model, name):
        rng, left, options = self.rng, self.molecules(1), self.effects()
        timing = rng.choice(
            [{"rate": self.law()}, {"lifetime": self.wait(0.25)}, {"rate": 1, "clock": self.clock()}]
        )
        if rng.random() < 0.3:
            timing["delay"] = self.wait()
        model.add_reaction(_equation(left, self.molecules(rng.randint(0, 1))), name=name, **timing, **options)

    def immediate(self, model, name):
        """It takes a token, so that it settles."""
        rng, token = self.rng, f"{name}_token"
        model.add_species({token: rng.choice([0, 1, 3])})
        model.add_reaction(f"0 -> {token}", rate=2, clock=self.clock(), name=f"{name}_arrival")
        for number in range(rng.randint(1, 3)):
            options = {
                "priority": rng.choice([0, 0, 1]),
                "weight": self.text(["1", "2", "{x}", "{k}", "{steps}", "1 + t"]),
            }
            if rng.random() < 0.3:
                options["delay"] = self.wait()
            equation = _equation(
                [token, *self.molecules(rng.randint(0, 1))], self.molecules(rng.randint(0, 1))
            )
            model.add_reaction(equation, immediate=True, name=f"{name}_{number}", **options, **self.effects())

    def aged(self, model, name):
        rng, (x, y) = self.rng, self.molecules(2)
        rate = rng.choice(OF_AGE).format(x=x, y=y, k=rng.choice(self.parameters), **self.others)
        left = [x, y] if x != y and rng.random() < 0.3 else [x]
        model.add_reaction(
            _equation(left, self.molecules(rng.randint(0, 2))), rate, name=name, **self.effects()
        )

    def drawing_trigger(self, model, name):
        rng, (x, y) = self.rng, self.molecules(2)
        model.add_trigger(
            self.text([*CONDITIONS, *["mod(t, 0.5) == 0"] * 5]),
            {x: "n", y: f"min(n + {self.text(DRAWS)}, 12)"},
            draw={"n": self.text(DRAWS)},
            delay=self.wait() if rng.random() < 0.3 else None,
            values_at=rng.choice(["execution", "trigger"]),
            name=name,
        )


def random_hybrid(seed, **shape):
    """A random GSMP that also has variables, which everything reads and sets."""
    return _HybridWriter(random.Random(seed), str).model(**shape)


# Each keeps a variable v from going below 0 and from exploding, as long as w does neither.
DERIVATIVES = (
    *("1", "0", "{x} - {v}", "{k} - {v}*{w}", "{v}*(1 - {v}/4)", "1 + sin(3*t) - {v}", "{steps} - {v}/2"),
    *("{w}^2.5/(1 + {w}^2.5) - {v}", "1e6*({x} + {w}/2 - {v})", "piecewise(-1, {v} > 0.5, 0)"),
    *("max(0, 2 - {v})*{y}", "9*exp(-((t - 1.3)/0.05)^2)", "{ramp}({w})", "(mod(t, 1) < 0.25) - {v}"),
)
OF_VARIABLES = ("{v}", "{k}*{v}*{x}", "2/(1 + {v}^2)", "({v} > 1)", "exp(-{v}*t)", "sqrt({v} + {w})")
ON_VARIABLES = ("{v} > 1.5", "{v} == 2", "{v} < {x}/4", "{v} >= 1 and t > 0.5", "mod({v}, 1) == 0")


class _HybridWriter(_GsmpWriter):
    def declarations(self):
        model, self.variables = super().declarations(), ["V0", "V1", "V2"][: self.rng.randint(1, 3)]
        for name in self.variables:
            first = self.rng.choice([0, 0.25, 3, "k0 + 1"])
            model.add_variable(name, first, self.text([each.replace("{v}", name) for each in DERIVATIVES]))
        return model

    def text(self, templates):
        rng, extra = self.rng, {OF_TIME: OF_VARIABLES, CONDITIONS: ON_VARIABLES}.get(tuple(templates))
        self.others |= dict(zip("vw", rng.choices(self.variables, k=2), strict=True))
        return super().text(extra if extra and rng.random() < 0.7 else templates)

    def effects(self):
        options = super().effects()
        if self.rng.random() < 0.5:
            value = self.text(["0", "{v}/2", "{w} + exponential(1)"])
            options["assign"] = options.get("assign", {}) | {self.rng.choice(self.variables): value}
        return options

    def model(self, **shape):
        rng, model = self.rng, super().model(**shape)
        (x,), v = self.molecules(1), rng.choice(self.variables)
        extras = [
            lambda: model.add_trigger(self.text(ON_VARIABLES), {v: 0.125}, delay=self.wait(), name="reset"),
            lambda: model.add_reaction(f"{x} -> 0", f"age({x})*{v}", name="wear"),
            lambda: model.add_reaction(f"{x} -> 0", immediate=True, weight=f"{v} > 3.5", name="spill"),
            lambda: model.add_reaction(f"0 -> {x}", 1, delay=f"{v}/2", name="late"),
            lambda: model.add_observable("exposure", f"{v} + integral({v}*{x})"),
        ]
        for add in rng.sample(extras, 2):
            add()
        return model
