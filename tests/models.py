"""A short way to write the models of tests."""

import des_chem as dc


def build(species, *reactions, **parameters):
    """A model from counts, (equation, options) pairs and parameters."""
    model = dc.Model()
    model.add_species(species)
    model.add_parameters(parameters)
    for equation, options in reactions:
        model.add_reaction(equation, **options)
    return model
