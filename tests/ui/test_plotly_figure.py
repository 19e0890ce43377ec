import pytest

from pnlab.ui.plotly_figure import from_matplotlib


def test_a_band_of_uncertainty_is_filled():
    figure = from_matplotlib(lambda ax: ax.fill_between([0, 1], [1, 2], [3, 4], label="95%"))
    (band,) = figure["data"]
    assert (band["name"], band["fill"]) == ("95%", "toself")
    assert {y for y in band["y"] if y == y} == {1, 2, 3, 4}


def test_points_error_bars_rules_and_a_logarithmic_axis_carry_over():
    def draw(ax):
        ax.errorbar([1, 2], [10, 100], [1, 20], fmt="o", capsize=3, label="Is")
        ax.axvline(1.5, label="Vdep")
        ax.set(yscale="log", ylim=(1, 1000))

    figure = from_matplotlib(draw)
    points, bars = figure["data"]
    assert (points["name"], points["mode"], points["y"]) == ("Is", "markers", [10, 100])
    assert (bars["mode"], [y for y in bars["y"] if y == y]) == ("lines", [9, 11, 80, 120])
    (rule,) = figure["layout"]["shapes"]
    assert (rule["name"], rule["x0"], rule["yref"]) == ("Vdep", 1.5, "paper")
    assert figure["layout"]["yaxis"]["range"] == pytest.approx([0, 3], abs=1e-9)


def test_the_band_of_the_residuals_spans_the_plot():
    (band,) = from_matplotlib(lambda ax: ax.axhspan(-2, 2, alpha=0.15))["layout"]["shapes"]
    assert [band[key] for key in ("type", "xref", "y0", "y1")] == ["rect", "paper", -2, 2]


@pytest.mark.parametrize(("count", "sent"), [(1999, 1999), (2000, 1000)])
def test_a_long_curve_is_thinned(count, sent):
    assert len(from_matplotlib(lambda ax: ax.plot(range(count)))["data"][0]["x"]) == sent
