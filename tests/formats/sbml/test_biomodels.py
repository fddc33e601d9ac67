"""Published models, and agreement with libRoadRunner's Gillespie integrator."""

import numpy as np
import pytest
from scipy import stats

import des_chem as dc
from tests.formats.documents import propensities

UNTIL = {12: 200, 33: 1, 35: 200, 72: 10, 87: 20_000, 91: 2, 188: 5000, 293: 50, 305: 500, 573: 500_000}
UNTIL |= {586: 20, 612: 1000, 705: 20, 860: 20_000, 862: 200_000, 982: 100}
REFUSED = {
    24: "reaction 'TL'.*delay symbol",
    40: "reaction 'Reaction5'.*fractional stoichiometry",
    43: "species 'Y'.*molecules_per_unit",
    424: "reaction 'R1' is a fast reaction",
}

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::des_chem.KineticLawWarning")


@pytest.fixture
def path(shared):
    return lambda number: shared / "sbml" / "biomodels" / f"BIOMD{number:010}.xml"


def test_every_file_is_accounted_for(path):
    assert set(path(1).parent.iterdir()) == set(map(path, (*UNTIL, *REFUSED, 6, 240)))


@pytest.mark.parametrize("number", UNTIL)
@pytest.mark.slow
def test_it_runs_and_its_saved_copy_runs_alike(number, path, tmp_path):
    model = dc.load_model(path(number))
    dc.save_model(model, tmp_path / "copy.xml")
    result, again = (
        dc.simulate(m, UNTIL[number], seed=1) for m in (model, dc.load_model(tmp_path / "copy.xml"))
    )
    assert result.events > 0
    for name in result:
        np.testing.assert_array_equal(result[name], again[name])


@pytest.mark.parametrize("number", REFUSED)
def test_it_is_refused(number, path):
    with pytest.raises(dc.ModelError, match=REFUSED[number]):
        dc.load_model(path(number))


def test_concentrations_run_with_molecules_per_unit(path):
    with pytest.warns(dc.KineticLawWarning), pytest.warns(UserWarning, match="'EC'"):
        model = dc.load_model(path(43), molecules_per_unit=602.2)
    result = dc.simulate(model, 10, seed=1)
    assert set(result["EC"] + result["Z"] + result["Y"]) == {217}
    assert result["Z"].max() > 50


def test_a_net_law_keeps_a_count_above_2_to_the_53_exact(path):
    model = dc.load_model(path(72))
    assert {"reaction_0.forward", "reaction_0.reverse"} < set(model.reactions)
    trace = dc.trace(model, 0.001, seed=1)
    bound = (trace["name"] == "reaction_0.forward").sum() - (trace["name"] == "reaction_0.reverse").sum()
    assert 602 * 10**15 - int(trace["L"].iloc[-1]) == bound > 0


def test_an_output_that_divides_by_time_starts_as_nan(path):
    velocity = dc.simulate(dc.load_model(path(305)), 5, seed=1)["V_ave"]
    assert np.isnan(velocity[0]) and np.all(velocity[1:] > 0)


def test_nothing_happens_before_the_event(path):
    trace = dc.trace(dc.load_model(path(860)), 3700, seed=1)
    assert trace["time"].iloc[0] == pytest.approx(3600, abs=1e-9)
    assert len(trace) > 1


def test_a_dimerisation_fires_on_one_molecule_only_as_written(path):
    assert dc.simulate(dc.load_model(path(240)), 20_000, runs=20, seed=1, initial={"DegUP": 1}).events.all()
    model = dc.load_model(path(240), laws="as_written")
    [dimerisation] = [r for r in model.reactions.values() if r.reactants == (("DegUP", 2),)]
    with pytest.raises(dc.SimulationError, match=r"DegUP = 1.*X\^2") as caught:
        dc.simulate(model, 20_000, runs=20, seed=1, initial={"DegUP": 1})
    assert caught.value.reaction == dimerisation.name


@pytest.mark.parametrize(
    "number", [pytest.param(number, marks=[pytest.mark.slow] * (number == 293)) for number in (*UNTIL, 240)]
)
def test_amounts_and_rates_match_roadrunner(number, path):
    peer = pytest.importorskip("roadrunner").RoadRunner(str(path(number)))
    model = dc.load_model(
        path(number), laws="as_written" if number in (240, 586) else None
    )  # These have X^2.
    assert {name: peer[name] for name in model.species} == pytest.approx(dict(model.species), rel=1e-12)
    floating = [name for name in peer.model.getFloatingSpeciesIds() if name in model.species]
    counts = {name: model.species[name] + 2 + index for index, name in enumerate(floating)}
    peer.model.setFloatingSpeciesAmounts(
        np.array([peer.model.getFloatingSpeciesIds().index(name) for name in counts], np.int32),
        np.array(list(counts.values()), float),
    )
    net = dict.fromkeys(peer.model.getReactionIds(), 0.0)
    for name, rate in zip(model.reactions, propensities(model, **counts), strict=True):
        net[name.partition(".")[0]] += -rate if name.endswith(".reverse") else rate
    assert list(net.values()) == pytest.approx(peer.model.getReactionRates(), rel=1e-12, abs=0)


def assert_roadrunner_agrees(file, model, until, runs):
    """Welch's test on the mean of each species at two times, at a level of 0.001 for all together."""
    roadrunner = pytest.importorskip("roadrunner")
    peer = roadrunner.RoadRunner(str(file))
    peer.setIntegrator("gillespie")
    peer.integrator.variable_step_size = False
    peer.integrator.seed = 1
    # It holds amounts as floats, so one firing does not change a count above 2^53.
    names = [n for n in peer.model.getFloatingSpeciesIds() if n in model.species and peer[n] < 2**53]
    theirs = []
    for _ in range(runs):
        peer.reset()
        theirs.append(np.array(peer.simulate(0, until, 3, names))[1:])
    result = dc.simulate(model, [until / 2, until], runs=runs, seed=1)
    ours = np.stack([result[name] for name in names], axis=-1).reshape(runs, -1)
    theirs = np.reshape(theirs, (runs, -1)).round()
    random = (ours.std(axis=0) > 0) | (theirs.std(axis=0) > 0)
    assert np.array_equal(ours[0, ~random], theirs[0, ~random])
    summaries = [(x.mean(axis=0), x.std(axis=0, ddof=1), runs) for x in (ours[:, random], theirs[:, random])]
    p_values = stats.ttest_ind_from_stats(*summaries[0], *summaries[1], equal_var=False).pvalue
    assert p_values.min() > 0.001 / len(p_values)


@pytest.mark.parametrize("runs", [200, pytest.param(5000, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("number", "until"), [(12, 10), (35, 1), (91, 0.02), (305, 5), (573, 5000), (705, 0.5)]
)
@pytest.mark.slow
def test_means_agree_with_roadrunner(number, until, runs, path):
    assert_roadrunner_agrees(path(number), dc.load_model(path(number)), until, runs)


@pytest.mark.parametrize(("number", "until"), [(12, 10), (72, 0.1)])
def test_roadrunner_runs_an_exported_published_model(number, until, path, tmp_path):
    model = dc.load_model(path(number))
    dc.save_model(model, tmp_path / "copy.xml")
    assert_roadrunner_agrees(tmp_path / "copy.xml", model, until, 200)


def test_roadrunner_runs_exported_mass_action(tmp_path):
    model = dc.Model(volume="size")
    model.add_species(A="4 * size", B=0, C=0)
    model.add_parameters(size=3)
    model.add_observable("free", "max(A, 1) % 5 + (B > 2)")
    model.add_reaction("0 -> A", 2)
    model.add_reaction("2 A <-> B", (0.5, 1))
    model.add_reaction("3 A -> C", 0.3)
    model.add_reaction("B -> 0", "0.1 * free")
    dc.save_model(model, tmp_path / "model.xml")
    assert_roadrunner_agrees(tmp_path / "model.xml", model, 4, 2000)
