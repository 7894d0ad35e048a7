"""Groups of nodes that share the network's leading factors."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import svds

from .._support.arrays import Floats, Ints
from .._support.checks import counted

_MOST_COMMUNITIES = 20
_MOST_DENSE = 500
# A further community must raise the modularity by this much.
_LEAST_GAIN = 0.005


def _factors(links: Floats, count: int) -> Floats:
    """Return each node's loadings, as a target and as a source together, on the leading factors."""
    if len(links) <= max(_MOST_DENSE, 2 * count):
        left, values, right = np.linalg.svd(links)
    else:
        start = np.random.default_rng(0).random(len(links))
        left, values, right = svds(sparse.csr_array(links), count, v0=start)
    order = np.argsort(-values, kind="stable")[:count]
    return (left[:, order] + right[order].T) * np.sqrt(values[order])


def _cluster(loadings: Floats, count: int) -> Ints:
    from scipy.cluster import hierarchy  # It is slow to import.

    if count == 1:
        return np.zeros(len(loadings), dtype=np.intp)
    lengths = np.linalg.norm(loadings, axis=1, keepdims=True)
    tree = hierarchy.ward(loadings / np.maximum(lengths, 1e-9 * lengths.max()))
    # Ranks break ties between heights, so that the cut gives exactly `count` groups.
    tree[:, 2] = np.arange(len(tree)) + 1
    return hierarchy.fcluster(tree, len(tree) - count + 1.5, "distance") - 1


def _modularity(links: Floats, labels: Ints) -> float:
    members = np.eye(labels.max() + 1)[labels]
    between = members.T @ links @ members / links.sum()
    return float(between.trace() - between.sum(axis=0) @ between.sum(axis=1))


def _from_largest(labels: Ints) -> Ints:
    """Renumber the communities by size, and then by their first node; -1 stays."""
    labels, known = labels.copy(), labels >= 0
    _, firsts, places, sizes = np.unique(labels[known], True, True, True)
    labels[known] = np.argsort(np.lexsort((firsts, -sizes)))[places]
    return labels


def communities_of_factors(weights: Floats, involvement: Floats) -> Ints:
    """Put each node with its main factor, and any other with the community it is most linked to.

    Nodes that no path links to a factor form communities of their own.
    """
    labels, count = (
        np.where(involvement.any(axis=1), involvement.argmax(axis=1), -1),
        involvement.shape[1],
    )
    links = np.abs(weights) + np.abs(weights.T)
    while True:
        rest = np.flatnonzero(labels < 0)
        pulls = links[rest] @ (labels[:, None] == np.arange(count))
        if not pulls.any():
            break
        labels[rest] = np.where(pulls.any(axis=1), pulls.argmax(axis=1), -1)
    own = find_communities(weights[np.ix_(rest, rest)], None)
    labels[rest] = np.where(own < 0, -1, count + own)
    return _from_largest(labels)


def find_communities(weights: Floats, count: int | None) -> Ints:
    """Number the communities from the largest; a node linked to no other gets -1."""
    links = np.abs(weights) * ~np.eye(len(weights), dtype=bool)
    linked = np.flatnonzero(links.any(axis=0) | links.any(axis=1))
    labels, links = np.full(len(weights), -1), links[np.ix_(linked, linked)]
    if count is not None and count > len(linked):
        raise ValueError(
            f"cannot form {count} communities: edges link only {counted(len(linked), 'node')}"
        )
    if not len(linked):
        return labels
    # Dividing by the nodes' strengths keeps a few hubs from taking a factor each.
    rows, columns = links.sum(axis=1), links.sum(axis=0)
    links /= np.sqrt(np.outer(rows + rows.mean(), columns + columns.mean()))
    counts = [count] if count else range(1, min(_MOST_COMMUNITIES, len(linked)) + 1)
    loadings = _factors(links, counts[-1])
    options = [_cluster(loadings[:, :n], n) for n in counts]
    scores = [_modularity(links, option) - _LEAST_GAIN * option.max() for option in options]
    labels[linked] = options[int(np.argmax(scores))]
    return _from_largest(labels)
