"""Processes and tables that several test modules use."""

import numpy as np
import pandas as pd
from hypothesis import strategies as st

import hawkesreg as hr

from .paper import Window

DECAYS = [1.0, 8.0]


def small_process():
    tensor = np.zeros((4, 4, 2))
    tensor[0, 0, 0] = 0.3
    tensor[1, 0, 1] = 0.5
    tensor[2, 1, 0] = 0.4
    tensor[3, 2, 1] = 0.3
    return hr.HawkesProcess([0.6, 0.3, 0.4, 0.5], tensor, hr.Exp(decay=DECAYS))


def poisson(n_nodes, end, seed, rate=1.0):
    process = hr.HawkesProcess(np.full(n_nodes, rate), np.zeros((n_nodes, n_nodes)), hr.Exp(1))
    return process.simulate(end, seed=seed)


def with_refractory_node(seed=0, end=3000):
    """Node 1 is silenced for half a time unit after each event of node 0."""
    frame = poisson(2, end, seed)
    last = frame.time.where(frame.node == 0).ffill()
    return frame[~((frame.node == 1) & (frame.time - last < 0.5))]


@st.composite
def messy_windows(draw, most_nodes=4, least_events=0):
    """Up to three realizations with ties, history, late events, and a node that never fires."""
    n_nodes = draw(st.integers(1, most_nodes))
    # A coarse grid makes ties, and events exactly on the ends of the window.
    times = st.integers(0, 24).map(lambda tick: tick / 4) | st.floats(0, 6).map(
        lambda t: round(t, 5)
    )
    event = st.tuples(times, st.integers(0, n_nodes - 1))
    windows = []
    for _ in range(draw(st.integers(1, 3))):
        start, end = draw(st.sampled_from([0, 0.6, 1.5])), draw(st.sampled_from([3, 4.7, 6, 7]))
        events = draw(st.lists(event, min_size=least_events * (not windows), max_size=20))
        events += [(2.0, 0)] * (not windows)
        windows.append(Window([t for t, _ in events], [j for _, j in events], start, end))
    return windows, n_nodes + draw(st.integers(0, 1))


def as_events(windows, n_nodes):
    rows = [(t, j, g) for g, w in enumerate(windows) for t, j in zip(w.times, w.nodes, strict=True)]
    table = pd.DataFrame(rows, columns=["time", "node", "group"])
    table["node"] = pd.Categorical(table["node"], range(n_nodes))
    return hr.Events.from_frame(
        table,
        groups="group",
        start={g: w.start for g, w in enumerate(windows)},
        end={g: w.end for g, w in enumerate(windows)},
        ties="strict",
    )
