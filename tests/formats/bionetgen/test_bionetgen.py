"""BioNetGen's .net files. The expected rates are those of `rxn_rate` in its simulator, run_network."""

import gzip
import json
import math
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import des_chem as dc
from des_chem.errors import KineticLawWarning
from des_chem.expressions.tree import name
from des_chem.formats.bionetgen.species_names import species_names
from des_chem.network.build import network_of
from des_chem.network.network import MassAction
from des_chem.network.start import start_of
from tests.formats.documents import starts, value_of
from tests.stats import assert_counts

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SPECIES = ("A() 7", "B() 5", "C() 0", "$F() 3")
PARAMETERS = ("k 0.5", "K 2*k+1  # ConstantExpression", "h 3")


def net(*reactions, species=SPECIES, parameters=PARAMETERS, functions=(), groups=("total 1,2*2",), start=""):
    blocks = {"parameters": parameters, "functions": functions, "species": species}
    text = f"# Created by BioNetGen 2.9.3, µ\n{start}\n"
    for title, lines in (blocks | {"reactions": reactions, "groups": groups}).items():
        numbered = "".join(f"  {n} {line}\n" for n, line in enumerate(lines, 1))
        text += f"begin {title}\n{numbered}end {title}\n"
    return text


def rates(model, t=0.0, **counts):
    """The propensity of each reaction."""
    values = starts(model, None, counts)
    return [
        value_of(model, each.rate, t, **counts)
        * math.prod(math.comb(int(values[x]), n) for x, n in each.reactants)
        if each.rate
        else value_of(model, each.propensity, t, **counts)
        for each in model.reactions.values()
    ]


@pytest.mark.parametrize(
    "stem", ["multistate", "multisite2", "egfr_net", pytest.param("fceri_gamma2", marks=pytest.mark.slow)]
)
def test_published_networks_are_plain_mass_action_with_the_known_rates(stem, shared):
    model = dc.load_model(shared / "bionetgen" / f"{stem}.net.gz")
    known = json.loads((shared / "networks" / f"{stem}.json").read_text())
    network = network_of(model)
    start = start_of(network, None, None)
    assert model.name == stem
    assert list(start.counts) == list(known["species"].values())
    theirs = dict(zip(model.species, known["species"], strict=True))
    rate_of = {rate: value_of(model, rate) for rate in {each.rate for each in model.reactions.values()}}
    for ours, (rate, *sides) in zip(model.reactions.values(), known["reactions"], strict=True):
        assert math.isclose(rate_of[ours.rate], rate, rel_tol=1e-12)
        assert [{theirs[x]: n for x, n in side} for side in ours[1:3]] == [Counter(side) for side in sides]
    assert all(isinstance(channel.propensity.of_state, MassAction) for channel in network.channels)


def test_groups_are_weighted_sums_of_a_run(shared):
    model = dc.load_model(shared / "bionetgen" / "multistate.net.gz")
    assert list(model.species)[:5] == ["R", "L", "A_U", "L_R", "A_U_R"]
    assert list(model.observables) == ["A_P", "A_unbound_P", "A_bound_P", "RLA_P"]
    result = dc.simulate(model, 2, seed=1, parameters={"L0": 500}, engine="simpy")
    assert result["L"][0] == 500
    assert result["A_bound_P"][-1] == result["A_P_L_R"][-1] + result["A_P_R"][-1] > 0
    model = dc.load_model(net(groups=("total 1,2*2,0.5*4", "nothing")))
    assert [value_of(model, group) for group in model.observables.values()] == [18.5, 0]


FREE = (7 - 2 - 5 + math.sqrt((7 - 2 - 5) ** 2 + 4 * 7 * 2)) / 2


@pytest.mark.parametrize(
    ("reaction", "expected"),
    [
        ("0 1 k", 0.5),
        ("1 0 2.5e-1*k #_R1 unit_conversion=1/vol", 0.125 * 7),
        ("1,2 3 3*K", 6 * 7 * 5),
        ("1,1 3 0.5*k", 0.25 * 7 * 6),
        ("1,1,1,2 3 k", 0.5 * 7 * 6 * 5 * 5),
        ("1,2,1 3 2*Ele k", 7 * 6 * 5),
        ("1 3 k * h + 1", 2.5 * 7),
        ("1,4 3,4 k", 0.5 * 7 * 3),
        ("4,4 3 k", 0.5 * 3 * 2),
        ("1 3 2*f", 2 * (17 / 19) * 7),
        ("1,1 3 g", (17 / 19 + math.pi * 1.5) * 7 * 6),
        ("1,2 3,2 Sat k K", 0.5 * 7 * 5 / 9),
        ("1,2 3 2*Sat k K h", 7 / 9 * 5 / 8),
        ("1,1 3 Sat k K", 0.5 * 7 / 9 * 6),
        ("1,2 3,2 Hill k K h", 0.5 * 343 / 351 * 5),
        ("1,2 3,2 0.1*MM k K", 0.05 * 5 * FREE / (2 + FREE)),
    ],
)
def test_rate_laws(reaction, expected):
    text = net(reaction, functions=("f() total/(K+total)", "g() f()+_pi*time()", "local(x) k*total(x)"))
    model = dc.load_model(text)
    assert rates(model, t=1.5) == pytest.approx([expected], rel=1e-14)
    # The same law is the limit of many molecules to a unit.
    continuous = {"1,1 3 0.5*k": 7 / 6, "1,1,1,2 3 k": 49 / 30, "4,4 3 k": 3 / 2}.get(reaction)
    continuous = continuous or (7 / 6 if reaction.split()[0].count("1") == 2 else 1)
    scaled = dc.load_model(text, molecules_per_unit=1e9)
    assert rates(scaled, t=1.5) == pytest.approx([1e9 * expected * continuous], rel=1e-8)
    assert value_of(scaled, name("total")) == 17e9


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("if((k-0.7),2,3)+if((K~=2)||(h<3),10,20)", 22),
        ("rint(2.5)+sum(1,2,3)+avg(1,2)+ln(_e)+log10(100)", 13.5),
        ("(-K)^2+min(k,K,h)", 4.5),
        ("t+time()", 7 + 4),
    ],
)
def test_formulas(formula, expected):
    model = dc.load_model(net(functions=(f"f() {formula}",), groups=("t 1",)))
    assert value_of(model, name("f"), t=4) == expected


def test_dimers_have_the_exact_distribution(engine):
    model = dc.load_model(net("1,1 2 0.5*k", "2 1,1 k", species=("A() 4", "B() 0")))
    result = dc.simulate(model, [20], runs=500, seed=1, engine=engine, workers=1)
    assert_counts(result["B"][:, 0], stats.rv_discrete(values=([0, 1, 2], [0.1, 0.6, 0.3])))


def test_a_constant_species_stays_and_may_be_a_fraction(engine):
    text = net("1 2 8*k", "2 3 k", species=("@EC::$Source() 0.5", "@EC::X() 0", "$Trash() 0"), groups=())
    model = dc.load_model(text)
    assert model._parts.boundary == {"Source_EC", "Trash"}
    result = dc.simulate(model, [1], runs=400, seed=1, engine=engine, workers=1, initial={"Source_EC": 1.5})
    assert (result["Source_EC"] == 1.5).all() and not result["Trash"].any()
    assert_counts(result["X_EC"][:, 0], stats.poisson(12 * (1 - math.exp(-0.5))))


def test_a_law_that_ignores_its_reactant_stops_without_it():
    with pytest.warns(KineticLawWarning, match="1 "):
        model = dc.load_model(net("1 3 Sat k"))
    assert (rates(model), rates(model, A=0)) == ([0.5], [0])
    for laws in ("as_written", {"R1": "as_written"}):
        assert rates(dc.load_model(net("1 3 Sat k"), laws=laws), A=0) == [0.5]
    with pytest.raises(dc.ModelError, match="laws names 'R2'"):
        dc.load_model(net("1 3 k"), laws={"R2": "split"})


def test_a_function_that_can_turn_negative_is_interpreted():
    def loaded(reaction, formula, **options):
        text = net(reaction, functions=(f"f() {formula}",), groups=("a 1", "b 2"))
        model = dc.load_model(text, **options)
        return dict(zip(model.reactions, rates(model), strict=True))

    assert loaded("0 1 f", "k*(1+sin(time()))") == {"R1": 0.5}
    assert loaded("0 1 f", "K-k*a", laws="as_written") == {"R1": -1.5}
    with pytest.warns(KineticLawWarning):
        assert loaded("0 1 f", "K-k*a") == {"R1": 0, "R1.backward": 1.5}
        assert loaded("0 1 f", "K-k*a", laws={"R1": "split"}) == {"R1.forward": 2, "R1.reverse": 3.5}
        assert loaded("0 1 f", "k*(10-a)") == {"R1": 1.5, "R1.backward": 0}
        assert loaded("1,1 2 0.5*f", "k*(10-b)")["R1"] == 0.5 * 0.5 * 5 * 7 * 6
        assert loaded("1 2 f", "k-K*b/a") == pytest.approx({"R1.forward": 3.5, "R1.reverse": 10})
    with pytest.raises(dc.ModelError, match="no difference"):
        loaded("1 2 k", "0", laws={"R1": "split"})


def test_concentrations_need_a_unit_and_follow_their_parameters():
    text = net(species=("A() k", "B() 0.026", "C() 0.001"))
    with pytest.raises(dc.ModelError, match=r"'A' has the amount 0\.5.*molecules_per_unit"):
        dc.load_model(text)
    with pytest.warns(UserWarning, match="'C' round to 0"):
        model = dc.load_model(text, molecules_per_unit=100)
    assert list(starts(model, {"k": 0.333}).values())[:3] == [33, 3, 0]
    with pytest.warns(UserWarning, match="concentrations are taken as molecules"):
        dc.load_model(net(start='substanceUnits("Concentration");'))


def test_the_rules_that_old_versions_include_are_passed_over():
    rules = "begin compartments\nEC 3 2\nend compartments\n"
    rules += "begin reaction rules\nR: \\\n A() -> C() k\nend reaction rules"
    assert (
        dc.load_model(net("1 3 k", start=f'setOption("a","b")\n{rules}'))._parts
        == dc.load_model(net("1 3 k"))._parts
    )


@pytest.mark.parametrize(
    ("file", "encoding"), [("a.net", "cp1252"), ("a.NET.gz", "utf-16"), ("a.txt", "utf-8-sig")]
)
def test_files_and_saving(file, encoding, tmp_path):
    text = net("1,4 3 f", "3 1 Hill k K h", functions=("f() k*time()/(1+t)",), groups=("t 1,2*3",))
    data = text.replace("\n", "\r\n").replace("  ", "\t").encode(encoding)
    (tmp_path / file).write_bytes(gzip.compress(data) if file.endswith("gz") else data)
    model = dc.load_model(tmp_path / file)
    assert (model.name, model._parts) == ("a", dc.load_model(text)._parts)
    dc.save_model(model, tmp_path / "a.xml")
    assert rates(dc.load_model(tmp_path / "a.xml"), t=2, C=1) == rates(model, t=2, C=1)


STRUCTURES = [
    "A()",
    "A(s~0)",
    "$A(s)",
    "@c::$A()",
    "A_S1()",
    "A_c()",
    "B()",
    "S2()",
    "2",
    "A()." * 25 + "B()",
]


@given(st.lists(st.sampled_from(STRUCTURES), max_size=8))
def test_species_get_distinct_names(structures):
    names = species_names({str(n): each for n, each in enumerate(structures, 1)}, {"B", "B_S1"}).values()
    assert len({*names, "B", "B_S1"}) == len(structures) + 2
    assert all(each.isidentifier() and len(each) < 50 for each in names)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (net("1 9 k"), "reaction 1 on line 17: it names species '9'"),
        (net("1 3"), "Give an index, reactants, products and a rate"),
        (net("1 3 kk"), "'R1'.*unknown name 'kk'"),
        (net("1 3 -1"), "reaction 1 .*not negative"),
        (net("1 3 Arrhenius k K"), "rate law 'Arrhenius' cannot be read"),
        (net("1 3 MM k K"), "MM law has 2 constant.* 1 reactant"),
        (net("1 3 k", "2 3 k").replace("2 2 3 k", "1 2 3 k"), "same index"),
        (net(",".join("1" * 500) + " 3 k"), "500 molecules, past the limit"),
        (net(functions=("f() tfun([0,1],[1,2],time)",)), "function 'f': the function 'tfun'.*add_table"),
        (net(groups=("all " + "1," * 1_000_001,)), "more terms than the limit"),
        (net(functions=("f() log(2)",)), "write ln or log10"),
        (net(functions=("f() g()", "g() f()")), "in a circle"),
        (net(parameters=("k 1", "k 2")), "repeats the name 'k'"),
        (net(parameters=("k 1,5",)), "parameter 'k': expected an operator"),
        (net(parameters=("total 1",)), "'total' has the name of an existing parameter"),
        (net(species=("A() -1", "B() 1")), "'A' has -1 molecules"),
        (net(species=("A()",)), "line 11 reads '1 A"),
        (net(groups=("all 1,5",)), "group 'all': it names species '5'"),
        (net(start='setConcentration("A()",1)'), "line 2 .*outside any block"),
        (net(start="begin events\nend events"), "block of 'events'"),
        (net() + net(), "second block of parameters"),
        (net("1 3 k").partition("end reactions")[0], "truncated"),
        (net().replace("end species", ""), "where 'end species' belongs"),
        ("begin model\nbegin seed species\nA() 1\nend seed species\nend model", "generate_network"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_refusals(text, message):
    with pytest.raises(dc.ModelError, match=message):
        dc.load_model(text)
