import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import des_chem as dc
from tests.results.samples import awkward, births, holding, mixed


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(params=[dc.simulate, dc.summarize])
def ensemble(request):
    return request.param(mixed(), [0, 1, 2], runs=100, seed=1, sweep={"k": [2, 5]})


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_one_run_is_drawn_as_steps_on_a_new_figure():
    result = dc.simulate(awkward(), 2, seed=1)
    ax = result.plot()
    ax.figure.canvas.draw()
    pyplot.close(ax.figure)
    assert [label.strip() for label in legend(ax)] == result.names
    assert ax.lines[0].get_drawstyle() == "steps-post"
    assert_array_equal(ax.lines[0].get_data(), [result.times, result["time"]])


def test_the_paths_of_one_output_share_a_colour_and_a_label(ax):
    result = dc.simulate(mixed(), 2, runs=20, seed=1)
    assert result.plot_paths(["X", "twice"], runs=3, ax=ax, lw=4) is ax
    assert [line.get_color() for line in ax.lines] == [ax.lines[0].get_color()] * 3 + [
        ax.lines[3].get_color()
    ] * 3
    assert ax.lines[0].get_color() != ax.lines[3].get_color()
    assert {line.get_linewidth() for line in ax.lines} == {4}
    assert_array_equal([line.get_ydata() for line in ax.lines[3:]], result["twice"][:3])
    assert legend(ax) == ["X", "twice"]


def test_an_ensemble_is_drawn_as_its_mean_and_band(ensemble, ax):
    assert ensemble.plot("X", ax=ax, band=(0.25, 0.75)) is ax
    assert legend(ax) == ["X, k = 2", "X, k = 5"]
    assert_array_equal([line.get_ydata() for line in ax.lines], ensemble.mean("X"))
    corners = ax.collections[1].get_paths()[0].vertices
    assert set(corners[corners[:, 0] == 2, 1]) == set(ensemble.sel(k=5).quantile("X", [0.25, 0.75], 2))


def test_a_histogram_is_drawn_as_probabilities(ensemble, ax):
    assert ensemble.plot_histogram("X", 1, ax=ax) is ax
    frequencies, edges = ensemble.histogram("X", 1)
    assert_allclose([patch.get_data().values for patch in ax.patches], frequencies / 100)
    assert_array_equal(ax.patches[0].get_data().edges, edges)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("X at time 1", "probability")


def test_wide_bins_are_drawn_as_a_density(ensemble, ax):
    heights, edges, _ = ensemble.plot_histogram("X", bins=4, ax=ax).patches[0].get_data()
    assert heights @ np.diff(edges) == pytest.approx(1)
    assert ax.get_ylabel() == "density"


def test_a_plot_says_when_it_leaves_outputs_out(ax):
    model = births()
    model.add_species({f"S{index}": index for index in range(30)})
    dc.simulate(model, 1, seed=1).plot(ax=ax)
    assert len(ax.lines) == 10
    assert ax.get_legend().get_title().get_text() == "first 10 of 31 outputs"


@pytest.mark.parametrize(
    ("draw", "error", "message"),
    [
        (lambda result: result.plot("Y"), KeyError, "'Y' was not recorded"),
        (lambda result: result.plot([]), ValueError, "no outputs to plot"),
        (lambda result: result.plot(band=0.9), ValueError, "band is 0.9. Give two rising quantiles"),
        (lambda result: result.plot_paths(runs=0), ValueError, "runs is 0"),
        (lambda result: result.plot_histogram("X", 7), ValueError, "not among the output times"),
        (lambda _: holding(np.zeros((0, 2))).plot(), ValueError, "no runs to plot"),
    ],
)
def test_a_mistake_leaves_no_empty_figure(draw, error, message):
    before = pyplot.get_fignums()
    with pytest.raises(error, match=message):
        draw(holding(np.zeros((2, 2))))
    assert pyplot.get_fignums() == before
