"""Axes without pyplot, and what can be read back from them."""

from itertools import combinations

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text


def blank(size=(8, 7)):
    figure = Figure(size, layout="constrained")
    FigureCanvasAgg(figure)
    return figure.subplots()


def words(ax):
    """All the text of a figure, on one line."""
    return " ".join(" ".join(text.get_text() for text in ax.figure.findobj(Text)).split())


def band(collection, x):
    """The lower and the upper edge of a filled band, at points where it has vertices."""
    vertices = collection.get_paths()[0].vertices
    heights = [vertices[vertices[:, 0] == at, 1] for at in x]
    return np.array([(each.min(), each.max()) for each in heights]).T


def step_band(collection, x):
    """The edges of a band of steps, at points between its corners."""
    vertices = collection.get_paths()[0].vertices
    left, right = np.sort([vertices[:-1, 0], vertices[1:, 0]], axis=0)
    return np.array([np.sort(vertices[:-1][(left < at) & (at < right), 1]) for at in x]).T


def overlaps(ax, texts):
    """The pairs of `texts` whose boxes overlap once drawn."""
    ax.figure.canvas.draw()
    boxes = {text.get_text(): text.get_window_extent() for text in texts}
    return [(a, b) for a, b in combinations(boxes, 2) if boxes[a].overlaps(boxes[b])]
