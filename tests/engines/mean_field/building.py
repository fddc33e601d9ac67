import numpy as np

import des_chem as dc


def model(species, *reactions, parameters=(), triggers=(), variables=(), ages=(), observables=(), **options):
    """Reactions and triggers are pairs of a text and options."""
    m = dc.Model(**options)
    m.add_species(species)
    m.add_parameters(dict(parameters))
    for equation, given in reactions:
        m.add_reaction(equation, **given)
    for condition, given in triggers:
        m.add_trigger(condition, **given)
    for variable in variables:
        m.add_variable(*variable)
    for name, age in dict(ages).items():
        m.set_ages(name, age)
    for name, formula in dict(observables).items():
        m.add_observable(name, formula)
    return m


def births(**options):
    return model({"X": 0}, ("0 -> X", options))


def error(m, times, name, exact, **options):
    """The largest, relative to the peak. `exact` is a function of the times, or their values."""
    result = dc.mean_field(m, times, **options)
    exact = exact(result.times) if callable(exact) else np.array(exact, float)
    return abs(result[name] - exact).max() / abs(exact).max()
