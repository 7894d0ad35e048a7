import numpy as np
import pytest

import hawkesreg as hr

from .drawing import blank, overlaps


def fit(weights, length=400):
    """Fit the true edges alone, on nodes with long names in an order that means nothing."""
    table = hr.HawkesProcess(np.full(len(weights), 0.3), weights[..., None], hr.Exp(decay=3))
    table = table.simulate(length, seed=0)
    table["node"] = table.node.astype("category").cat.rename_categories("service {}".format)
    return hr.HawkesLS.from_formula("node ~ Exp(node, decay=3)", table).fit(0, 0, mask=weights > 0)


def chain(n_nodes):
    order, weights = np.random.default_rng(0).permutation(n_nodes), np.zeros((n_nodes, n_nodes))
    weights[order[1:], order[:-1]] = 0.5
    return weights, order


@pytest.mark.parametrize("n_nodes", [3, 20])
def test_a_chain_runs_from_left_to_right_without_overlaps(n_nodes):
    weights, order = chain(n_nodes)
    ax = fit(weights).plot_network(blank())
    texts = sorted(ax.texts, key=lambda text: text.get_position()[0])
    assert [text.get_text() for text in texts] == [f"service {node}" for node in order]
    assert not overlaps(ax, [*texts, ax.title, ax.xaxis.label])
    assert min(text.get_fontsize() for text in texts) >= 7


def test_a_cycle_lies_on_a_ring_unless_layers_are_asked_for():
    res = fit(0.5 * np.roll(np.eye(6), 1, axis=0))
    ax = res.plot_network(blank())
    points = ax.collections[0].get_offsets()
    assert np.hypot(*points.T).tolist() == pytest.approx([1] * 6)
    assert not overlaps(ax, [*ax.texts, ax.title, ax.xaxis.label])
    radii = np.sqrt(ax.collections[0].get_sizes()) / 2 * ax.figure.dpi / 72
    for text in ax.texts:
        box, centres = text.get_window_extent(), ax.transData.transform(points)
        assert (np.hypot(*(np.clip(centres, box.min, box.max) - centres).T) > radii).all()
    layers = res.plot_network(blank(), layout="layers")
    assert len({text.get_position()[0] for text in layers.texts}) == 6
    with pytest.raises(ValueError, match="layout"):
        res.plot_network(blank(), layout="spring")


@pytest.mark.parametrize("layout", ["layers", "ring"])
def test_an_arrow_runs_from_its_source_to_its_target(layout):
    weights = chain(3)[0]
    res = fit(weights)
    ax = res.plot_network(blank(), max_edges=1, layout=layout)
    ax.figure.canvas.draw()
    places = {t.get_text(): np.array(getattr(t, "xy", t.get_position())) for t in ax.texts}
    tail, _, head = ax.patches[0].get_path().vertices[:3]
    nearest = [min(places, key=lambda n: np.linalg.norm(places[n] - end)) for end in (head, tail)]
    assert tuple(nearest) == res.adjacency.stack().idxmax()


def test_a_large_sparse_network_stays_visible():
    res = fit(chain(250)[0], 60)
    ax = res.plot_network(blank())
    assert len(ax.patches) == 60
    assert not overlaps(ax, [*ax.texts, ax.title])

    ax = res.plot_adjacency(blank())
    assert not overlaps(ax, ax.get_xticklabels()) + overlaps(ax, ax.get_yticklabels())
    columns, rows = ax.collections[0].get_offsets().T.astype(int)
    assert ax.images[0].get_array()[rows, columns].count() == np.count_nonzero(res.adjacency)
    assert ax.collections[0].get_sizes().min() >= 9
