"""Published models whose laws were written for differential equations."""

import gzip

import numpy as np
import pytest

import des_chem as dc
from tests.formats.documents import drift, starts

RATE_RULES = (7, 47, 138, 202, 317)
RUN = (8, 23, 46, 54, 67, 102, 111, 122, 224, 428, 439, 484, 534, 546, 708, 779, 814, 912, 958, 967, 1037)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def path(shared):
    return lambda number: shared / "sbml" / "published" / f"BIOMD{number:010}.xml.gz"


def peer_of(file):
    return pytest.importorskip("roadrunner").RoadRunner(gzip.decompress(file.read_bytes()).decode())


def unit_for(file, median):
    """The molecules_per_unit that gives the amounts that are not 0 this median."""
    libsbml = pytest.importorskip("libsbml")
    document = libsbml.readSBMLFromString(gzip.decompress(file.read_bytes()).decode())
    model = document.getModel()
    amounts = [
        s.getInitialAmount()
        if s.isSetInitialAmount()
        else s.getInitialConcentration() * model.getCompartment(s.getCompartment()).getSize()
        for s in model.getListOfSpecies()
    ]
    return median / np.median([amount for amount in amounts if amount > 0] or [1])


def test_every_file_is_accounted_for(path):
    assert set(path(1).parent.iterdir()) == set(map(path, (*RUN, *RATE_RULES)))


@pytest.mark.parametrize("number", [8, 67])
def test_small_whole_concentrations_get_a_warning(number, path):
    with pytest.warns(UserWarning, match="may be concentrations"):
        dc.load_model(path(number))


@pytest.mark.parametrize("number", RUN)
def test_it_runs(number, path):
    models = [dc.load_model(path(number), molecules_per_unit=unit_for(path(number), 1000))]
    try:
        models.append(dc.load_model(path(number)))
    except dc.ModelError as error:
        assert "molecules_per_unit" in str(error)
    for model in models:
        try:
            events = dc.simulate(model, 10_000, seed=1, max_events=100_000).events
            # In counts, the one reaction of 484 that could start lacks its reactant.
            assert events > 0 or (number == 484 and model is models[1])
        except dc.SimulationError as error:
            assert "max_events" in str(error)


@pytest.mark.slow
@pytest.mark.parametrize("number", RUN)
def test_the_drift_at_large_counts_is_that_of_roadrunner(number, path):
    peer, unit = peer_of(path(number)), unit_for(path(number), 1e10)
    model = dc.load_model(path(number), molecules_per_unit=unit)
    floating = peer.model.getFloatingSpeciesIds()
    generator, first = np.random.default_rng(1), starts(model)
    counts = {
        name: int((first[name] or 1e9) * generator.uniform(0.999, 1.001))
        for name in floating
        if name in model.species
    }
    for name, count in counts.items():
        peer[name] = count / unit
    matrix = peer.getFullStoichiometryMatrix()
    flows = np.array(matrix) * [peer[reaction] for reaction in matrix.colnames] * unit
    ours = drift(model, **counts)
    compared = [(name, row) for name, row in zip(matrix.rownames, flows, strict=True) if name in counts]
    assert any(row.any() for _, row in compared)
    for name, row in compared:
        assert ours[name] == pytest.approx(row.sum(), rel=0, abs=1e-6 * abs(row).sum()), name
