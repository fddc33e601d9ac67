"""The arguments and the result of `mean_field`."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import des_chem as dc
from tests.engines.mean_field.building import model


@pytest.fixture
def decay():
    return model(
        {"X": 100, "Y": "X / 4"},
        ("X -> Y", {"rate": "k"}),
        parameters={"k": 1, "twice": "2 * k"},
        variables=[("V", 1, "-V")],
        observables={"all": "X + Y"},
    )


def test_the_result_has_floats_and_no_runs(decay):
    result = dc.mean_field(decay, 2, parameters={"k": 3}, initial={"X": 0.5, "V": 2})
    assert (result.names, result.runs, result.method) == (["X", "Y", "V", "all"], None, "mean_field")
    assert result["X"] == pytest.approx(0.5 * np.exp(-3 * result.times))
    assert result["all"] == pytest.approx(np.full(101, 0.625))
    assert result["V"][0] == 2
    assert result.parameters == {"k": 3, "twice": 6}
    assert "the mean field at 101 times" in repr(result)
    assert "seed" not in repr(result)


def test_a_sweep_saves_and_reloads(decay, tmp_path):
    result = dc.mean_field(
        decay, [1, 2], sweep={"k": [1, 2, 3], "X": [0.5, 8]}, record=["X", "twice"], start=1
    )
    assert result["X"][..., 1] == pytest.approx(np.outer(np.exp([-1, -2, -3]), [0.5, 8]))
    assert result.sel(k=2, X=8)["twice"].tolist() == [4, 4]
    assert result.parameters == {}
    result.save(tmp_path / "field.nc")
    again = dc.load_result(tmp_path / "field.nc")
    assert (repr(again), again.method) == (repr(result), "mean_field")
    assert again.to_dataframe().equals(result.to_dataframe())


def test_a_model_that_changes_is_solved_anew(decay):
    assert dc.mean_field(decay, [1])["all"] == pytest.approx(125)
    decay.add_reaction("0 -> Y", rate=5)
    assert dc.mean_field(decay, [1])["all"] == pytest.approx(130)


@pytest.mark.parametrize("m", [dc.Model(), model({"X": 3}), model({"X": 3}, ("X -> X", {"rate": 1}))])
def test_a_model_in_which_nothing_flows(m):
    result = dc.mean_field(m, [0, 1])
    assert [result[name].tolist() for name in result] == [[3, 3]] * len(m.species)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tolerance": 0.5}, "the tolerance is 0.5"),
        ({"initial": {"X": -1}}, "species 'X' is -1"),
        ({"parameters": {"K": 1}}, "Did you mean 'k'"),
        ({"record": ["x"]}, "Did you mean 'X'"),
        ({"sweep": {"k": [1, -1]}}, r"rate k is -1.*\(at k = -1\)"),
        ({"start": 5}, "end time is 2"),
    ],
)
def test_bad_arguments(decay, options, message):
    with pytest.raises(dc.ModelError, match=message):
        dc.mean_field(decay, 2, **options)


def test_it_is_no_method_of_runs(decay):
    with pytest.raises(dc.ModelError, match="Call mean_field"):
        dc.simulate(decay, 1, method="mean_field")


def test_a_snapshot_is_refused(decay):
    with pytest.raises(dc.ModelError, match="start is a snapshot"):
        dc.mean_field(decay, 2, start=dc.simulate(decay, 1, snapshot=True).snapshot)


def test_it_plots_over_an_ensemble_in_its_colours(decay):
    ax = dc.simulate(decay, 2, runs=5, seed=1).plot(["Y", "all"])
    means = ax.get_lines()
    assert dc.mean_field(decay, 2).plot(ax=ax) is ax
    limits = ax.get_lines()[2:]
    assert [(line.get_color(), line.get_linestyle()) for line in limits] == [
        (m.get_color(), "--") for m in means
    ]
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["Y", "all", "mean field"]
    assert "band" in ax.get_legend().get_title().get_text()
    alone = dc.mean_field(decay, 2).plot().get_lines()
    assert [(line.get_linestyle(), line.get_drawstyle()) for line in alone] == [("-", "default")] * 4
    plt.close("all")
