"""Small SBML documents for tests, with math written as {formula}."""

import re

import libsbml

from des_chem.expressions.scalar import evaluator
from des_chem.model.resolve import Resolver
from des_chem.network.build import network_of
from des_chem.network.start import start_of

COMP = 'xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true"'
_LISTS = {
    "functionDefinition": "listOfFunctionDefinitions",
    "compartment": "listOfCompartments",
    "species": "listOfSpecies",
    "parameter": "listOfParameters",
    "initialAssignment": "listOfInitialAssignments",
    "(assignment|rate|algebraic)Rule": "listOfRules",
    "constraint": "listOfConstraints",
    "reaction": "listOfReactions",
    "event": "listOfEvents",
    "comp:submodel": "comp:listOfSubmodels",
}


def mathml(formula):
    return libsbml.writeMathMLToString(libsbml.parseL3Formula(formula)).partition("?>")[2]


def content(*elements):
    """The elements in their lists, with a compartment `cell` of size 1 if there is no other."""
    if not any(element.startswith("<compartment") for element in elements):
        elements = (*elements, compartment("cell", 1))
    text = ""
    for tag, outer in _LISTS.items():
        if inner := "\n".join(element for element in elements if re.match(rf"<{tag}\b", element)):
            text += f"<{outer}>{inner}</{outer}>\n"
    return re.sub(r"\{(.*?)\}", lambda match: mathml(match[1]), text)


def sbml(*elements, root="", model="", after="", level=3, version=2):
    namespace = f"http://www.sbml.org/sbml/level{level}/version{version}{'/core' * (level == 3)}"
    return (
        f'<?xml version="1.0" encoding="UTF-8"?>\n<sbml xmlns="{namespace}" level="{level}" '
        f'version="{version}" {root}>\n<model id="m" {model}>\n{content(*elements)}</model>{after}</sbml>\n'
    )


def _element(tag, inner="", **attributes):
    given = {key: str(v).lower() if isinstance(v, bool) else v for key, v in attributes.items()}
    text = " ".join(f'{key}="{value}"' for key, value in given.items() if value is not None)
    return f"<{tag} {text}>{inner}</{tag}>"


def compartment(name, size, constant=True, **attributes):
    return _element("compartment", id=name, size=size, constant=constant, **attributes)


def species(name, amount=None, **attributes):
    usual = {"hasOnlySubstanceUnits": False, "boundaryCondition": False, "constant": False}
    return _element("species", id=name, compartment="cell", initialAmount=amount, **usual | attributes)


def parameter(name, value=None, constant=True):
    return _element("parameter", id=name, value=value, constant=constant)


def function(name, formula):
    return _element("functionDefinition", f"{{lambda({formula})}}", id=name)


def rule(name, formula):
    return _element("assignmentRule", f"{{{formula}}}", variable=name)


def rate_rule(name, formula):
    return _element("rateRule", f"{{{formula}}}", variable=name)


def initial(name, formula):
    return _element("initialAssignment", f"{{{formula}}}", symbol=name)


def reaction(equation, law, name="r", local=None, **attributes):
    """`<->` flags it reversible. A stoichiometry is a number, or the id of its reference."""
    inner = ""
    for outer, side in zip(("listOfReactants", "listOfProducts"), re.split("<?->", equation), strict=True):
        references = ""
        for term in filter(None, map(str.split, side.split("+"))):
            count = term[0] if len(term) == 2 else "1"
            given = {"id": count} if count.isalpha() else {"stoichiometry": count}
            references += _element("speciesReference", species=term[-1], constant=False, **given)
        inner += references and f"<{outer}>{references}</{outer}>"
    own = "".join(_element("localParameter", id=key, value=value) for key, value in (local or {}).items())
    own = own and f"<listOfLocalParameters>{own}</listOfLocalParameters>"
    if law is not None:
        inner += f"<kineticLaw>{law if law.startswith('<') else f'{{{law}}}'}{own}</kineticLaw>"
    return _element("reaction", inner, id=name, reversible="<->" in equation, **attributes)


def event(condition, assign, name="e", *, delay=None, priority=None, start=True, persistent=True, early=True):
    inner = _element("trigger", f"{{{condition}}}", initialValue=start, persistent=persistent)
    inner += "" if priority is None else f"<priority>{{{priority}}}</priority>"
    inner += "" if delay is None else f"<delay>{{{delay}}}</delay>"
    values = [_element("eventAssignment", f"{{{value}}}", variable=key) for key, value in assign.items()]
    inner += f"<listOfEventAssignments>{''.join(values)}</listOfEventAssignments>"
    return _element("event", inner, id=name, useValuesFromTriggerTime=early)


def starts(model, parameters=None, counts=None):
    """Each count, parameter and variable at the start of a run."""
    network = network_of(model)
    values = start_of(network, parameters, counts).values
    return {name: values[network.index[name]] for name in network.settable}


def value_of(model, expression, t=0.0, **counts):
    values = [*start_of(network_of(model), None, counts).values[:-1], t]
    return evaluator(Resolver(model._parts, None).expression(expression, "test"))(values)


def propensities(model, **counts):
    return [value_of(model, channel.propensity, **counts) for channel in model.reactions.values()]


def rewritten(path, edit=lambda model: None):
    """Pass a file through libsbml, as another tool would."""
    document = libsbml.readSBMLFromFile(str(path))
    edit(document.getModel())
    assert libsbml.writeSBMLToFile(document, str(path))
    return path


def drift(model, **counts):
    """The mean rate of change of each species."""
    change = dict.fromkeys(model.species, 0.0)
    for channel, rate in zip(model.reactions.values(), propensities(model, **counts), strict=True):
        for sign, side in ((-1, channel.reactants), (1, channel.products)):
            for name, molecules in side:
                change[name] += sign * molecules * rate
    return change
