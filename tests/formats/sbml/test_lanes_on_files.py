"""Ensembles of the published models and test cases are the same in lanes as in the general kernel."""

import pytest

import des_chem as dc
from tests.engines.test_same_path import ensemble
from tests.engines.test_vector_kernel import in_the_general_kernel, runs_done_in_lanes
from tests.formats.sbml.test_biomodels import UNTIL

pytestmark = pytest.mark.filterwarnings("ignore::des_chem.KineticLawWarning")


def runs_in_lanes_once_compared(path, until):
    model = dc.load_model(path)
    record = [*model.species, *model.parameters]
    options = {"runs": 16, "seed": 1, "max_events": None, "record": record}
    with in_the_general_kernel():
        expected = ensemble(model, [until / 3, until], **options)
    with runs_done_in_lanes() as counts:
        assert ensemble(model, [until / 3, until], **options) == expected, path.name
    assert expected[1] is None
    return max(counts, default=0)


QUICK = (1, 19, 29, 33, 34)  # Plain, with a rule, with events in time and on a count, and with an expression.


@pytest.mark.parametrize(
    "case", [pytest.param(case, marks=[pytest.mark.slow] * (case not in QUICK)) for case in range(1, 40)]
)
def test_a_stochastic_case(case, shared):
    path = shared / "sbml" / "dsmts" / f"{case:05}" / f"{case:05}-sbml-l3v1.xml"
    assert runs_in_lanes_once_compared(path, 50) == 16


@pytest.mark.slow
@pytest.mark.parametrize(("number", "until"), (UNTIL | {33: 0.01, 240: 20_000, 982: 20}).items())
def test_a_published_model(number, until, shared):
    path = shared / "sbml" / "biomodels" / f"BIOMD{number:010}.xml"
    is_too_large = number in (72, 293)  # In a count, and in its channels.
    assert runs_in_lanes_once_compared(path, until) == (0 if is_too_large else 16)
