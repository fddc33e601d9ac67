"""Models with outcomes, immediate reactions, assignments, draws, ages and integrals."""

from hypothesis import strategies as st

import des_chem as dc


def clinic():
    """It uses each of them."""
    model = dc.Model("clinic")
    model.add_species(Queue=3, Idle=2, Busy=0, Well=0, Dead=0, Note=0, Away=0)
    model.add_parameters(p=0.2, rush=1)
    batch = {
        "assign": {"Queue": "Queue + n", "rush": "uniform() + uniform()"},
        "draw": {"n": "poisson(rush)"},
    }
    model.add_reaction("0 -> Queue", "2 * rush", **batch, name="arrive")
    model.add_reaction("Queue + Idle -> Busy", immediate=True, priority="1 + p", weight="Queue", name="admit")
    outcomes = {"Well": "1 - p", "Dead + 2 Note": "p"}
    model.add_reaction("Busy -> Idle", lifetime=dc.Gamma(2), outcomes=outcomes, name="leave")
    model.add_reaction("Queue -> Away", "0.3 * age(Queue)", name="tire")
    model.add_reaction("Away -> 0", 0.5, delay=1, outcomes={"Queue": 1, "0": 3}, name='<come> & "go" (2)')
    model.set_ages("Queue", [0, 1, 2])
    moved = {"Queue": "Queue - n", "Away": "Away + n"}
    model.add_trigger("mod(t, 3) == 1", moved, draw={"n": "binomial(Queue, 0.5)"}, name="transfer")
    model.add_observable("area", "integral(Queue * t)")
    model.add_observable("arrivals", "firings(arrive)")
    model.add_observable("returns", """firings('<come> & "go" (2)') + propensity('<come> & "go" (2)')""")
    return model


def path_of(model, engine="simpy", until=2):
    """The events and the outputs for one seed, without their names."""
    table = dc.trace(model, until, seed=3, engine=engine)
    result = dc.simulate(model, until, seed=3, engine=engine)
    events = table.drop(columns=["name", "outcome"], errors="ignore").values.tolist()
    return repr((events, [result[name].tolist() for name in result]))


_COUNTS = ["poisson(k)", "binomial(3, 0.5)", "geometric(0.5)", "negative_binomial(2, 0.7)", "1"]
_REALS = ["uniform()", "abs(normal(1))", "lognormal(0, 0.1)", "exponential()", "gamma(2, 0.5)", "k"]
_WAITS = st.sampled_from(
    [0.3, "k / 2", dc.Gamma(2, mean=0.5), dc.Weibull("1 + c", mean="1 / c"), dc.FromHazard("c * age")]
)
_WEIGHTS = st.sampled_from([1, 0.25, "k", "1 + A", "1 + t"])
_LABELS = st.text('ab.é<&"\\ ()->', min_size=1, max_size=4)


def _sum_of(terms):
    return st.lists(st.sampled_from(terms), min_size=1, max_size=3).map(" + ".join)


@st.composite
def _assignments(draw):
    # A drawn value can have the name of the time, of a function or of a parameter.
    own = draw(st.sampled_from([None, "n", "t", "pi", "gamma", "k"]))
    drawn = {own: draw(_sum_of(_COUNTS))} if own else {}
    assign = {"C": "C + " + draw(_sum_of([*_COUNTS, *drawn]))}
    if draw(st.booleans()):
        assign["k"] = f"min(2, 0.1 + {draw(_sum_of([*_REALS, *drawn]))})"
    return {"assign": assign, "draw": drawn or None}


@st.composite
def _reactions(draw):
    law = draw(st.sampled_from(["rate", "propensity", "lifetime", "age", "immediate", "clock"]))
    options = {
        "rate": {"rate": "k"},
        "propensity": {"propensity": "A * (1 + sin(t))"},
        "lifetime": {"lifetime": draw(_WAITS)},
        "age": {"rate": "k * age(A)"},
        "immediate": {"immediate": True, "weight": draw(_WEIGHTS), "priority": draw(st.none() | _WEIGHTS)},
        "clock": {"rate": 1, "clock": dc.Gamma("2 * c")},
    }[law]
    options |= draw(st.just({}) | _assignments())
    options |= draw(st.just({}) | st.fixed_dictionaries({"delay": _WAITS}))
    sides = st.sampled_from(["0", "C", "2 C", "B + C", "C + B"])
    options["outcomes"] = draw(st.none() | st.dictionaries(sides, _WEIGHTS, min_size=1, max_size=3))
    return "2 B -> C" if law == "immediate" else "A -> B", options


@st.composite
def gsmp_models(draw):
    """Any combination, perhaps inside a model whose names hide the functions that it calls."""
    model = dc.Model(volume=draw(st.sampled_from([None, 2])))
    model.add_species(A=6, B=2, C=0)
    model.add_parameters(
        {"k": 1.5, "c": "k", draw(st.sampled_from(["age", "gamma", "integral", "firings"])): 1}
    )
    for index, (equation, options) in enumerate(draw(st.lists(_reactions(), min_size=1, max_size=4))):
        name = draw(st.none() | _LABELS.map(lambda label, index=index: f"{label}{index}"))
        model.add_reaction(equation, **options, name=name)
        label = f"'{list(model.reactions)[-1]}'"
        outputs = [f"firings({label})", "integral(A * k)", "integral(C * t)"]
        outputs += [f"propensity({label})"] * ("propensity" in options or options.get("rate") == "k")
        model.add_observable(f"output{index}", draw(_sum_of(outputs)))
    if draw(st.booleans()):
        model.add_trigger("mod(t, 1) == 0.5", **draw(_assignments()), delay=draw(st.none() | _WAITS))
    if draw(st.booleans()):
        return model
    host = dc.Model()
    for own in draw(st.sets(st.sampled_from(["poisson", "gamma", "age", "integral", "firings"])).map(sorted)):
        host.add_table(own, [0, 1], [1, 2])
    host.include(model, "cell.1", share=draw(st.sampled_from([None, {"C": "n"}, {"k": "t"}])))
    return host
