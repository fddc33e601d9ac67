"""Published models whose laws were written for differential equations."""

import gzip

import numpy as np
import pandas as pd
import pytest

import des_chem as dc
from tests.formats.documents import drift, starts, value_of

RATE_RULES = (6, 7, 47, 138, 202, 317)
RUN = (8, 23, 46, 54, 67, 102, 111, 122, 224, 428, 439, 484, 534, 546, 708, 779, 814, 912, 958, 967, 1037)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def path(shared):
    def path_of(number):
        packed = shared / "sbml" / "published" / f"BIOMD{number:010}.xml.gz"
        return shared / "sbml" / "biomodels" / packed.stem if number == 6 else packed

    return path_of


def text_of(file):
    return (gzip.decompress(file.read_bytes()) if file.suffix == ".gz" else file.read_bytes()).decode()


def peer_of(file):
    return pytest.importorskip("roadrunner").RoadRunner(text_of(file))


def unit_for(file, median):
    """The molecules_per_unit that gives the amounts that are not 0 this median."""
    libsbml = pytest.importorskip("libsbml")
    document = libsbml.readSBMLFromString(text_of(file))
    model = document.getModel()
    amounts = [
        s.getInitialAmount()
        if s.isSetInitialAmount()
        else s.getInitialConcentration() * model.getCompartment(s.getCompartment()).getSize()
        for s in model.getListOfSpecies()
    ]
    return median / np.median([amount for amount in amounts if amount > 0] or [1])


def test_every_file_is_accounted_for(path):
    assert set(path(1).parent.iterdir()) == set(map(path, (*RUN, *RATE_RULES[1:])))


@pytest.mark.parametrize("number", RATE_RULES)
def test_rate_rules_run_with_one_path_on_both_engines(number, path):
    model = dc.load_model(path(number), molecules_per_unit=unit_for(path(number), 1000))
    traces = []
    for engine in ("simpy", "compiled"):
        try:
            traces.append(dc.trace(model, 100, seed=1, max_events=60, engine=engine))
        except dc.SimulationError as error:
            assert "max_events" in str(error)
            traces.append(error.partial)
    pd.testing.assert_frame_equal(*traces, check_exact=True)
    ends = (dc.simulate(model, [0.01], seed=1, engine=engine) for engine in ("simpy", "compiled"))
    first, second = ({name: result[name][0] for name in model.variables} for result in ends)
    assert first == second and first


@pytest.mark.parametrize("number", [8, 67])
def test_small_whole_concentrations_get_a_warning(number, path):
    with pytest.warns(UserWarning, match="may be concentrations"):
        dc.load_model(path(number))


@pytest.mark.parametrize("number", [*RUN, *(pytest.param(n, marks=pytest.mark.slow) for n in RATE_RULES)])
def test_it_runs(number, path):
    models = [dc.load_model(path(number), molecules_per_unit=unit_for(path(number), 1000))]
    try:
        models.append(dc.load_model(path(number)))
    except dc.ModelError as error:
        assert "molecules_per_unit" in str(error)
    for model in models:
        try:
            events = dc.simulate(model, 10_000, seed=1, max_events=100_000).events
            # In counts, the reactions of 47 and 484 that could start lack their reactants.
            assert events > 0 or (number in (47, 484) and model is models[1])
        except dc.SimulationError as error:
            assert "max_events" in str(error)


@pytest.mark.slow
@pytest.mark.parametrize("number", RUN + RATE_RULES)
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
    for name, derivative in model._parts.derivatives.items():
        scale = unit if name in floating + peer.model.getBoundarySpeciesIds() else 1
        assert first[name] == pytest.approx(peer[name] * scale, rel=1e-12)
        assert value_of(model, derivative, **counts) == pytest.approx(peer[f"{name}'"] * scale, rel=1e-6)
    if number == 6:  # Its reactions change no species.
        return
    matrix = peer.getFullStoichiometryMatrix()
    flows = np.array(matrix) * [peer[reaction] for reaction in matrix.colnames] * unit
    ours = drift(model, **counts)
    compared = [(name, row) for name, row in zip(matrix.rownames, flows, strict=True) if name in counts]
    assert any(row.any() for _, row in compared)
    for name, row in compared:
        assert ours[name] == pytest.approx(row.sum(), rel=0, abs=1e-6 * abs(row).sum()), name


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "until", "median"),
    [(6, 50, 1), (7, 5, 1e4), (47, 1, 1e6), (138, 5, 1e4), (202, 1, 1e4), (317, 6, 1e4)],
)
def test_with_many_molecules_variables_follow_roadrunner(number, until, median, path):
    peer, unit = peer_of(path(number)), unit_for(path(number), median)
    model = dc.load_model(path(number), molecules_per_unit=unit)
    peer.integrator.relative_tolerance = 1e-9
    theirs = peer.simulate(0, until, 6, ["time", *model.variables])
    ours = dc.simulate(model, theirs["time"], seed=1)
    for name in model.variables:
        scale = unit if name in peer.model.getFloatingSpeciesIds() + peer.model.getBoundarySpeciesIds() else 1
        allowed = (1e-4 if number == 6 else 0.05) * np.ptp(theirs[name])
        assert ours[name] / scale == pytest.approx(theirs[name], abs=allowed), name
