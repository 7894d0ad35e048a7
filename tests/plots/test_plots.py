import io

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import hawkesreg as hr

from ..dictionaries import CASES, process_for

pyplot.switch_backend("agg")
PLOTS = ["adjacency", "network", "kernels", "baseline", "intensity", "diagnostics"]
PLOTS += ["weights", "selection"]
LABELS = ["$x$", r"$\no{$", "_50%_a&b", "<script>"]


def draw(res, name, **arguments):
    """Draw on a figure of our own, and return it with its SVG."""
    figure = Figure()
    canvas = figure if name == "diagnostics" else figure.subplots()
    assert getattr(res, f"plot_{name}")(canvas, **arguments) is canvas
    with pyplot.rc_context({"svg.fonttype": "none"}):
        figure.savefig(out := io.StringIO(), format="svg")
    return canvas, out.getvalue()


@pytest.fixture(scope="module")
def labelled(frame):
    dates = pd.Timestamp("2024-01-01", tz="Asia/Tokyo") + pd.to_timedelta(frame.time, "h")
    table = pd.DataFrame({"time": dates, "node": np.array(LABELS)[frame.node], "g": "$g$"})
    return hr.HawkesLS.from_formula(
        "node ~ Exp(node, decay=[1, 8])", table, unit="h", groups="g"
    ).fit()


@pytest.mark.parametrize("name", PLOTS[:-1])
def test_labels_stay_text(labelled, name):
    _, svg = draw(labelled, name)
    for label in ("$x$", r"$\no{$", "_50%_a&amp;b", "&lt;script&gt;"):
        assert label in svg.replace("<!--", "\0").replace("-->", "\0")
    assert "<script>" not in svg


def test_the_heat_map_has_targets_in_rows(fitted):
    ax, _ = draw(fitted, "adjacency", fdr=0.01)
    order = [int(label.get_text()) for label in ax.get_yticklabels()]
    shown = pd.DataFrame(ax.images[0].get_array().filled(0), order, order)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("source", "target")
    assert shown.loc[1, 0] == fitted.adjacency.loc[1, 0]
    assert np.count_nonzero(shown) == 4


@pytest.mark.parametrize("name", ["sum", "per pair"])
def test_curves_are_the_fitted_ones(name):
    case = CASES[name]
    table = process_for(case).simulate(300, seed=0)
    res = hr.HawkesLS(hr.Events.from_frame(table), case.kernel).fit(1, 0)
    lags, values = draw(res, "kernels", target=1, source=0)[0].lines[0].get_data()
    assert_allclose(values, case.values(lags)[:, 1, 0] @ res.tensor[1, 0], atol=1e-8)
    times, values = draw(res, "intensity", nodes=2, start=10, end=20)[0].lines[0].get_data()
    assert (times[0], times[-1]) == pytest.approx((10, 20))
    assert_allclose(values, res.intensity(times)[2], rtol=1e-6)


@pytest.mark.parametrize("name", PLOTS)
def test_an_empty_network_of_one_node_makes_its_own_figure(name):
    table = pd.DataFrame({"time": pd.to_timedelta(np.arange(40), "s")})
    res = hr.HawkesLS.from_formula("~ Exp(decay=1)", table).fit()
    figure = getattr(res, f"plot_{name}")().figure
    figure.canvas.draw()
    assert figure.number in pyplot.get_fignums()
    pyplot.close(figure)


def test_there_is_no_selection_to_draw_for_given_multipliers(model):
    with pytest.raises(ValueError, match="nothing was selected"):
        model.fit(1, 0).plot_selection()


def test_a_heavy_tail_is_drawn_within_the_data(model):
    res = hr.HawkesLS(model.events, hr.PowerLaw(0.1, 1.01)).fit(1, 0)
    lags = draw(res, "kernels")[0].lines[0].get_xdata()
    assert lags[0] < 0.1 < 1000 < lags[-1] <= 1500


def test_a_formula_without_kernels_has_no_edges_to_draw(frame):
    res = hr.HawkesMLE.from_formula("node ~ Trend(df=2)", frame).fit()
    for name in ("adjacency", "network", "kernels"):
        assert "no edges" in draw(res, name)[1].lower()
    for name in ("weights", "selection"):
        with pytest.raises(ValueError, match="no kernels"):
            draw(res, name)


def test_labels_stay_text_in_the_log_and_in_the_forecast(labelled):
    drawn = [
        labelled.model.events.plot(Figure().subplots()),
        labelled.plot_forecast("1D", ax=Figure().subplots(), nodes=LABELS, n_sims=20),
    ]
    for ax in drawn:
        with pyplot.rc_context({"svg.fonttype": "none"}):
            ax.figure.savefig(out := io.StringIO(), format="svg")
        assert all(text in out.getvalue() for text in (r"$\no{$", "_50%_a&amp;b", "group $g$"))
