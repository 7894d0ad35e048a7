"""No index or shape reaches a compiled loop unchecked."""

import pickle
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hawkesreg as hr
from hawkesreg._data.events import log_of
from hawkesreg._factors import _sweeps
from hawkesreg._moments import (
    _filing,
    _integrate,
    _main_pass,
    _sandwich,
    _state_walks,
    _strips,
    features,
    general,
)
from hawkesreg._process import _simulate, _thinning
from hawkesreg._solvers import _descent, _likelihood, _newton, _stacks

from ..samples import small_process

TABLE = small_process().simulate(40, seed=0).assign(size=lambda table: 1 + table.index % 3)
TABLE = TABLE.assign(g=TABLE.index % 2)
MIXED = "node ~ Erlang(node, decay=2, order=2):size + Step(node, edges=[0, 1, 2]):size + Trend()"


def changed(array, place, value):
    array = array.copy()
    array.flat[place] = value
    return array


@pytest.fixture(scope="module")
def timeline():
    return log_of(hr.Events.from_frame(TABLE, groups="g", start=5)).timeline


@pytest.mark.parametrize(
    ("field", "change", "message"),
    [
        ("nodes", lambda nodes: changed(nodes, 7, -1), "on none of the 4 nodes"),
        ("nodes", lambda nodes: changed(nodes, -1, 4), "on none of the 4 nodes"),
        ("n_nodes", lambda n_nodes: n_nodes - 1, "on none of the 3 nodes"),
        ("gaps", lambda gaps: changed(gaps, 7, np.nan), "missing or out of order"),
        ("gaps", lambda gaps: changed(gaps, 7, -1e-9), "missing or out of order"),
        ("nodes", lambda nodes: nodes[:-1], "do not match"),
        ("marks", lambda marks: marks[:-1], "do not match"),
        ("windows", lambda own: replace(own, stop=own.stop + np.array([0, 1])), "do not match"),
        ("windows", lambda own: replace(own, origin=own.origin - 1), "do not match"),
        ("windows", lambda own: replace(own, first=own.stop + 1), "do not match"),
        ("windows", lambda own: own.take([1, 0]), "do not match"),
    ],
)
def test_a_timeline_refuses_what_the_loops_could_not_index(timeline, field, change, message):
    value = change(getattr(timeline, field))
    with pytest.raises(ValueError, match=message):
        replace(timeline, **{field: value})
    edited = replace(timeline)
    vars(edited)[field] = value
    with pytest.raises(ValueError, match=message):
        pickle.loads(pickle.dumps(edited))


def test_events_cannot_be_changed_behind_the_check():
    events = hr.Events.from_frame(TABLE)
    for copy in (events, pickle.loads(pickle.dumps(events))):
        with pytest.raises(ValueError, match="read-only"):
            log_of(copy).source.stamped.nodes[0] = -1
    with pytest.raises(ValueError, match="on none of the 2 nodes"):
        hr.HawkesLS(hr.Events(replace(log_of(events), nodes=events.nodes[:2])), hr.Exp(1))


def test_a_categorical_with_codes_beyond_its_categories_is_refused():
    nodes = pd.Categorical.from_codes(TABLE.node, ["a", "b"], validate=False)
    with pytest.raises(ValueError, match="on none of the 2 nodes"):
        hr.Events.from_frame(TABLE.assign(node=nodes))


def use_every_loop():
    """Return numbers that between them come through each compiled entry."""
    likelihood = hr.HawkesMLE.from_formula("node ~ Exp(node, decay=1)", TABLE, groups="g")
    found = [likelihood.fit(1).params, likelihood.fit(1, 0.1).params]
    linked = hr.HawkesMLE.from_formula("node ~ Exp(node, decay=1)", TABLE, link="softplus").fit(1)
    found += [linked.params, linked.bse]
    plain = hr.HawkesLS.from_formula("node ~ Exp(node, decay=[1e-7, 1])", TABLE, groups="g")
    mixed = hr.HawkesLS.from_formula(MIXED, TABLE, groups="g").fit(0, 0)
    inhibited = hr.HawkesLS.from_formula(MIXED, TABLE, groups="g").fit(0.5, 0, positive=False)
    found += [plain.fit(0.01, 0, weights="bernstein").params, mixed.bse]
    factored = hr.HawkesLS.from_formula("node ~ Exp(node, decay=[1, 3])", TABLE).fit(1, rank=1)
    found += [factored.params, factored.bse, _stacks.multiply_sparse(np.eye(3), np.ones((3, 2)))[0]]
    return np.concatenate([*found, *(r.forecast(2, n_sims=9)["mean"] for r in (mixed, inhibited))])


FUNCTIONS = [
    (_main_pass, "states_at"),
    (_state_walks, "find_peaks"),
    (_state_walks, "integrate_jumps"),
    (_state_walks, "multiply_outer_sum"),
    (_sandwich, "sum_products"),
    (_strips, "sum_strips"),
    (_sweeps, "sweep"),
    (_stacks, "multiply_sparse"),
    (_descent, "solve_rows"),
    (_filing, "file_events"),
    (_likelihood, "differentiate"),
    (_likelihood, "refine"),
    (_newton, "solve_targets"),
    (_stacks, "multiply"),
    (_stacks, "invert"),
    (_simulate, "clusters"),
    (_thinning, "thinning"),
]
CLASSES = [
    (_integrate, "Integrator"),
    (_main_pass, "Summer"),
    (features, "Convolver"),
    (general, "Convolver"),
]


@pytest.fixture(scope="module")
def calls():
    """The last real call of each entry: a function, and its arguments."""
    found = {}

    def spy(name, function):
        def call(*arguments, **options):
            if not options:
                found[name] = function, [dict(a) if type(a) is dict else a for a in arguments]
            return function(*arguments, **options)

        return call

    def spy_on_class(name, kind):
        def make(*arguments):
            made = spy(name, kind)(*arguments)
            methods = [method for method in dir(made) if not method.startswith("_")]
            return SimpleNamespace(**{m: spy(f"{name}.{m}", getattr(made, m)) for m in methods})

        return make

    with pytest.MonkeyPatch.context() as patch:
        for places, wrap in ((FUNCTIONS, spy), (CLASSES, spy_on_class)):
            for module, name in places:
                patch.setattr(module, name, wrap(name, getattr(module, name)))
        use_every_loop()
    return found


def spoiled(value, name, change):
    """Return `value` with a change to the array that a dotted `name` leads to."""
    if not name:
        return change(value)
    field, _, rest = name.partition(".")
    if isinstance(value, dict):
        return {**value, field: change(value[field])}
    copy = object.__new__(type(value))
    vars(copy).update(vars(value), **{field: spoiled(getattr(value, field), rest, change)})
    return copy


QUERIES = "1.origin 1.stop", "1.offset"
PIECES = "1.origin 1.first 1.stop", "1.lead 1.tail 1.duration 2 3"
# For each entry, the arguments that hold indices, and the others whose length it relies on.
ARGUMENTS = {
    "states_at": QUERIES,
    "find_peaks": PIECES,
    "integrate_jumps": PIECES,
    "multiply_outer_sum": ("0.windows.first 0.windows.stop", "1 3"),
    "Summer": ("", "1 2.sums 2.squares 2.counts 2.together"),
    "Summer.add": ("0.first 0.stop 2", "0.lead"),
    "Convolver": ("1.orders 1.marks 3.first 3.n_coefs 4 5", "1.decays 3.low 3.limit 3.coefs"),
    "Convolver.add": ("0.origin 0.stop 1", "0.offset"),
    "sum_products": (
        "1.origin 1.stop 2 4.orders 4.marks 6.first 8 9.indptr 9.indices",
        "1.offset 3 5 7 9.data",
    ),
    "sum_strips": ("1.origin 1.stop 2 4.orders 4.marks", "1.offset 3 5 6"),
    "sweep": ("", "0.gram 0.weights 1.targets 1.sources 2.targets 2.sources 3"),
    "multiply_sparse": ("", "1"),
    "solve_rows": ("2", "0.linear 0.cap 0.regularizer.l1_cost 0.regularizer.allowed 1"),
    "file_events": ("2 3 4", "1"),
    "differentiate": ("0.targets 0.starts 0.stops", "0.rows 1 2"),
    "refine": ("0.targets 0.starts 0.stops", "0.rows 1 2 4 6"),
    "solve_targets": (
        "0.targets 0.starts 0.stops",
        "0.rows 1.integral 2.l1_cost 2.allowed 2.baseline_cost 3 4",
    ),
    "Integrator": ("2", "3"),
    "Integrator.add": ("0.first", "0.x 0.delays 0.weights 1 2"),
    "Integrator.add_diagonals": ("0.first", "0.x 0.delays 1"),
    "Integrator.add_hessians": ("0.first 1 2", "0.x 0.weights 3"),
    "Integrator.by_row": ("0.first", "0.x 0.weights"),
    "multiply": ("", "0 1"),
    "invert": ("", "0 1"),
    "clusters": (
        "0.first 1.first 1.targets 1.kernels 1.laws 1.packed.first 2.first 3.nodes 3.runs 3.rows",
        "0.ends 0.starts 0.stops 0.low 0.high 1.reach 1.scales 1.shapes 1.masses 1.ceilings "
        "2.marks 3.times",
    ),
    "thinning": (
        "0.first 1.states.orders 1.states.marks 1.states.regimes 1.states.latest 1.table_marks "
        "1.table_regimes 2.first 3.nodes 3.runs 3.rows",
        "0.ends 0.regimes 1.by_state 1.by_table 1.exciting 1.ceilings 1.tops 1.scales 2.marks 4",
    ),
}


@pytest.mark.parametrize("entry", ARGUMENTS)
def test_every_entry_refuses_wild_indices_and_short_arrays(calls, entry):
    (function, arguments), (indices, others) = calls[entry], map(str.split, ARGUMENTS[entry])
    wild = [lambda a, to=to: changed(np.array(a), -1, to) for to in (-2, 10**9)]
    trials = [(name, change) for name in indices for change in wild]
    trials += [(name, lambda array: array[:-1]) for name in others]
    function(*arguments)
    for name, change in trials:
        place, _, path = name.partition(".")
        given = list(arguments)
        given[int(place)] = spoiled(given[int(place)], path, change)
        with pytest.raises(ValueError, match="not consistent"):
            function(*given)


@pytest.mark.parametrize(
    ("place", "name", "value"),
    [(0, "low", np.inf), (0, "stops", np.nan), (1, "reach", np.nan), (1, "packed.coefs", -1.0)],
)
def test_numbers_that_would_keep_a_simulation_from_ending_are_refused(calls, place, name, value):
    function, arguments = calls["clusters"]
    given = list(arguments)
    given[place] = spoiled(given[place], name, lambda array: np.full_like(array, value))
    with pytest.raises(ValueError, match="not consistent"):
        function(*given)


def test_an_intensity_that_overflows_ends_thinning():
    process = hr.HawkesProcess([1, 1], [[1e307, 1e307], [1e307, -1]], hr.Exp(10))
    with pytest.raises(ValueError, match="overflows"):
        process.simulate(10, 0, "thinning", max_events=5000)


def test_a_horizon_that_holds_no_tick_has_no_events():
    model = hr.HawkesLS(hr.Events.from_frame(TABLE, resolution=0.5, ties="discrete"), hr.Exp(1))
    for positive in (True, False):
        assert model.fit(0, 0, positive=positive).simulate(1e-12, n_sims=50, seed=0).empty


def test_numpy_may_count_in_32_bits_by_default(monkeypatch):
    """So it does on Windows, before NumPy 2."""
    expected, arange = use_every_loop(), np.arange

    def narrow(*arguments, **options):
        found = arange(*arguments, **options)
        plain = not options and all(type(each) is int for each in arguments)
        return found.astype(np.int32) if plain else found

    monkeypatch.setattr(np, "arange", narrow)
    assert_allclose(use_every_loop(), expected, rtol=1e-12)
