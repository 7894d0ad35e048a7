"""A table gives the same fit whatever its dtypes and its library, and so do new rows."""

import datetime
import decimal
import io
import pickle

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import hawkesreg as hr
from hawkesreg._data.frames import as_frame
from hawkesreg._design.encoder import Encoder
from hawkesreg._design.expressions import Factor

KERNEL = "node ~ Exp(node, decay=2)"
LONG = 10**17 + np.arange(3)


def sample(n=240):
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "time": np.sort(rng.uniform(0, 100, n)).round(6),
            "node": rng.integers(1, 4, n),
            "g": rng.choice(["x", "y"], n),
            "size": rng.integers(26, 60, n) / 10,
            "qty": rng.integers(20, 120, n),
            "side": rng.choice(["buy", "sell"], n),
            "flag": rng.random(n) < 0.4,
        }
    )


TABLE = sample()
EXOG = pd.DataFrame({"time": np.arange(0, 120, 10), "t": np.arange(12) * 5 % 11 + 15})
EXOG["shift"] = np.arange(12) % 3 + 1


def fit(formula, data=TABLE, **arguments):
    return hr.HawkesLS.from_formula(formula, data, n_jobs=1, **arguments).fit(0, 0)


def marks(term, data=TABLE, new=None):
    """Return the names and values of a mark, in `new` rows if there are any."""
    model = hr.HawkesLS.from_formula(f"{KERNEL}:{term}", data)
    encoder = model._design.spec.marks[0].encoder
    return encoder.names, (encoder.matrix if new is None else encoder(new)).squeeze()


def decimals(column):
    return column.map(lambda value: decimal.Decimal(str(value)))


def arrow(column, kind=None):
    values = pa.array(column)
    values = values if kind is None else values.cast(kind)
    return pd.Series(pd.arrays.ArrowExtensionArray(values), column.index)


def as_type(dtype):
    return lambda column: column.astype(dtype)


def sparse(column):
    return column.astype(pd.SparseDtype(column.dtype, column.iloc[0]))


def arrow_decimals(column):
    return arrow(decimals(column))


ANY = [as_type(object), arrow]
WHOLE = [*ANY, sparse, decimals, arrow_decimals]
WHOLE += map(as_type, ["int8", "uint8", ">i4", "uint64", "Int8", "UInt16", "float16", "Float32"])
TEXT = [*ANY, *map(as_type, ["category", "string", "string[pyarrow]"])]
TEXT += [
    lambda column: arrow(column, pa.string_view()),
    lambda column: arrow(column.astype("category")),
]
REAL = [*ANY, sparse, decimals, arrow_decimals, as_type("Float64"), as_type(">f8")]
TYPES = {
    "time": [*REAL, as_type("category")],
    "node": [*WHOLE, as_type("category")],
    "g": TEXT,
    "size": [*REAL, as_type("float32"), as_type("Float32")],
    "qty": WHOLE,
    "side": TEXT,
    "flag": [*ANY, sparse, *map(as_type, ["boolean", "int8", "uint8", "float32"])],
    "t": WHOLE,
    "shift": [*WHOLE, as_type("category")],
}
# With sorted categories in one table and others in the next, these still name the same columns.
FORMULA = (
    f"{KERNEL}:I(size - 2.6):C(side) + Exp(node, decay=1):I(qty**2 * exp(-flag)):qty"
    " + Exp(node, decay=3):I((size >= 2.6) + flag) + t + I(t**2) + C(shift)"
)


def retyped(draw, table):
    return table.assign(
        **{name: draw(st.sampled_from(TYPES[name]))(column) for name, column in table.items()}
    )


def through(write, read):
    def carry(table):
        write(table, file := io.BytesIO())
        file.seek(0)
        return read(file)

    return carry


def as_polars(table):
    return pl.from_pandas(table).with_columns(pl.col(pl.String).cast(pl.Categorical))


LIBRARIES = {
    "Polars": pl.from_pandas,
    "lazy Polars with categories": lambda table: as_polars(table).lazy(),
    "Polars with decimals": lambda table: pl.from_pandas(table).with_columns(
        pl.col(pl.Float64).cast(pl.Decimal(12, 6)), pl.col(pl.Int64).cast(pl.Int128)
    ),
    "Arrow": pa.table,
    "Arrow in chunks": lambda table: pa.concat_tables(
        as_polars(part).to_arrow() for part in (table[:5], table[5:])
    ),
    "Arrow with views": lambda t: pl.from_pandas(t).to_arrow(compat_level=pl.CompatLevel.newest()),
    "Parquet": through(pd.DataFrame.to_parquet, pq.read_table),
    "JSON Lines": through(
        lambda table, file: table.to_json(file, orient="records", lines=True), pl.read_ndjson
    ),
    "Excel": through(lambda table, file: table.to_excel(file, index=False), pd.read_excel),
    "CSV": through(
        lambda table, file: table.to_csv(file, index=False),
        lambda file: pd.read_csv(file, dtype_backend="pyarrow"),
    ),
}


@pytest.fixture(scope="module")
def plain():
    return fit(FORMULA, groups="g", exog=EXOG)


def assert_same_fit(res, other):
    assert list(res.nodes) == list(other.nodes)
    assert res.llf == pytest.approx(other.llf, rel=1e-9)
    assert_allclose(res.adjacency, other.adjacency, rtol=1e-7, atol=1e-10)
    assert_allclose(res.baseline, other.baseline, rtol=1e-7, atol=1e-10)


def test_the_terms_of_the_plain_table_are_their_arithmetic(plain):
    size, qty, flag = (TABLE[name].to_numpy(float) for name in ("size", "qty", "flag"))
    sides = [(size - 2.6) * (TABLE.side == side) for side in ("buy", "sell")]
    found = {
        n: c for m in plain._fit.design.spec.marks for n, c in zip(*columns_of(m), strict=True)
    }
    assert_allclose(found["I(size - 2.6):C(side)[buy]"], sides[0])
    assert_allclose(found["I(size - 2.6):C(side)[sell]"], sides[1])
    assert_allclose(found["I(qty ** 2 * exp(-flag)):qty"], qty**3 * np.exp(-flag))
    assert_allclose(found["I((size >= 2.6) + flag)"], 1 + flag)


def columns_of(mark):
    return mark.encoder.names, mark.encoder.matrix.T


@settings(max_examples=15)
@given(st.data())
def test_any_dtypes_give_the_same_fit_and_the_same_scores(plain, tmp_path_factory, data):
    res = fit(FORMULA, retyped(data.draw, TABLE), groups="g", exog=retyped(data.draw, EXOG))
    assert_same_fit(res, plain)
    res.save(path := tmp_path_factory.getbasetemp() / "retyped")
    new, exog = retyped(data.draw, TABLE[:60]), retyped(data.draw, EXOG[:5])
    expected = plain.score(TABLE[:60], exog=EXOG[:5])
    for each in (res, hr.load(path)):
        assert each.score(new, exog=exog) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("library", LIBRARIES)
def test_any_library_gives_the_same_fit_and_the_same_scores(plain, library):
    convert = LIBRARIES[library]
    windows = pd.DataFrame({"g": ["x", "y"], "start": [5.0, 0.0], "end": [20.0, 22.5]})
    assert_same_fit(fit(FORMULA, convert(TABLE), groups="g", exog=convert(EXOG)), plain)
    score = plain.score(convert(TABLE[:60]), exog=convert(EXOG), windows=convert(windows))
    assert score == pytest.approx(plain.score(TABLE[:60], windows=windows), rel=1e-12)


@pytest.mark.parametrize(
    "write",
    [
        lambda table, file: table.to_parquet(file),
        lambda table, file: table.to_json(file, orient="records", lines=True),
        lambda table, file: table.to_excel(file, index=False),
        lambda table, file: table.to_csv(file, index=False),
    ],
    ids=["Parquet", "JSON Lines", "Excel", "CSV"],
)
def test_any_file_gives_the_same_fit(plain, write):
    table = through(write, hr.read_events)(TABLE.assign(flag=TABLE.flag * 1))
    assert_same_fit(fit(FORMULA, table, groups="g", exog=EXOG), plain)


@settings(max_examples=15)
@given(st.data(), st.booleans())
def test_dask_partitions_may_each_have_their_own_dtypes(data, shuffled):
    table = TABLE[["time", "node", "g"]]
    table = table.sample(frac=1, random_state=0) if shuffled else table
    parts = [retyped(data.draw, table[first : first + 80]) for first in (0, 80, 160)]
    with dask.config.set({"scheduler": "synchronous", "dataframe.convert-string": False}):
        lazy = dd.from_map(
            lambda number: parts[number], range(3), meta=table[:0], enforce_metadata=False
        )
        res, expected = fit(KERNEL, lazy, groups="g"), fit(KERNEL, groups="g")
    assert list(res.nodes) == [1, 2, 3]
    assert_allclose(res.params, expected.params, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize(
    "source",
    [
        lambda ids: pl.DataFrame({"time": [1.0, 2, 3, 4], "node": ids}),
        lambda ids: pl.DataFrame({"time": [1.0, 2, 3, 4], "node": ids}).cast({"node": pl.Int128}),
        lambda ids: pa.table({"time": [1.0, 2, 3, 4], "node": pa.array(ids, pa.uint64())}),
        lambda ids: pa.table({"time": [1.0, 2, 3, 4], "node": pa.array(ids, pa.decimal128(30, 2))}),
        lambda ids: pa.table({"time": [1.0, 2, 3, 4], "node": pc.dictionary_encode(pa.array(ids))}),
        lambda ids: pd.DataFrame({"time": [1.0, 2, 3, 4], "node": pd.array(ids, "Int64")}),
        lambda ids: pd.DataFrame({"time": [1.0, 2, 3, 4], "node": pd.Series(ids, dtype=object)}),
    ],
)
def test_long_ids_beside_a_null_stay_apart(source):
    with pytest.warns(hr.DataWarning, match="dropped 1 row"):
        events = hr.Events.from_frame(source([*LONG.tolist(), None]))
    assert list(events.nodes) == LONG.tolist()


def test_long_ids_stay_apart_as_levels_and_floats_cannot_stand_for_them():
    table = TABLE.assign(id=pd.Series(LONG[TABLE.node - 1].tolist(), dtype=object))
    assert marks("C(id)", table)[0] == [f"C(id)[{one}]" for one in LONG]
    assert_array_equal(marks("I(id % 2 + id - id)", table)[1], LONG[TABLE.node - 1] % 2)
    with pytest.raises(ValueError, match="never saw"):
        marks("C(id)", table, table.astype({"id": float}))
    with pytest.warns(hr.DataWarning, match="ids may have merged"):
        hr.Events.from_frame(table.astype({"id": float}), node="id")


def test_an_arrow_table_loses_nothing():
    wide = [decimal.Decimal(10**30 + 1), decimal.Decimal(10**30 + 2)]
    fine = [decimal.Decimal("0.1000000000000000000001"), decimal.Decimal("0.1")]
    columns = {
        "id": [10**17 + 1, None],
        "price": [decimal.Decimal("2.6"), decimal.Decimal("0.7")],
        "wide": wide,
        "fine": fine,
        "binary": [b"\xff\xfe", b""],
        "nested": [{"a": 1}, {"a": 2}],
        "flag": [True, None],
        "runs": pc.run_end_encode(pa.array([7, 7])),
        "coded": pa.DictionaryArray.from_arrays([2, 1], ["a", None, "a"]),
        "clock": pa.array([1, 2], pa.time64("ns")),
    }
    frame = as_frame(pa.table(columns), "data")
    assert frame.iloc[0, :9].tolist() == [
        *(10**17 + 1, 2.6, wide[0], fine[0], b"\xff\xfe", {"a": 1}, True, 7, "a")
    ]
    assert frame.iloc[1, 1:4].tolist() == [0.7, wide[1], fine[1]]
    assert frame.columns[frame.isna().any()].tolist() == ["id", "flag", "coded"]


def test_columns_that_no_term_reads_may_hold_anything():
    tied = pd.concat([TABLE[["time", "node"]]] * 2)
    odd = {
        "list": pa.array([[1]] * len(tied)),
        "view": pa.array(["a"] * len(tied), pa.string_view()),
        "clock": pa.array(range(len(tied)), pa.time64("ns")),
    }
    for name, values in odd.items():
        table = pa.table(tied.assign(row=range(len(tied)))).append_column(name, values)
        assert hr.Events.from_frame(table).nobs == len(tied)


def test_an_index_may_have_the_name_of_a_column():
    expected = fit(KERNEL + ":size", groups="g")
    for table in (
        TABLE.set_index("time", drop=False),
        TABLE.set_index(["time", "node"]).assign(node=TABLE.node.to_numpy()),
    ):
        for data in (table, pa.Table.from_pandas(table)):
            assert_same_fit(fit(KERNEL + ":size", data, groups="g"), expected)
        with pytest.warns(hr.DataWarning, match="duplicates"):
            hr.Events.from_frame(pd.concat([table, table]))


def test_dates_of_any_library_are_times_and_groups():
    days = [datetime.date(2024, 1, 1) + datetime.timedelta(int(t)) for t in TABLE.time[::6]]
    expected = (np.array(days, "M8[D]") - np.datetime64(days[0])).astype(int)
    for table in (pl.DataFrame({"time": days}), pa.table({"time": days})):
        assert (
            hr.Events.from_frame(table, node=None, unit="D", ties="strict").duration == expected[-1]
        )
    day = [datetime.date(2024, 1, 1 + (g == "y")) for g in TABLE.g]
    table = pl.from_pandas(TABLE).with_columns(g=pl.Series(day))
    ends = {"2024-01-01": 100, datetime.date(2024, 1, 2): 110}
    assert hr.Events.from_frame(table, groups="g", start=0, end=ends).duration == 210


@pytest.mark.parametrize("dtype", [int, float, str, object, "category", "Int8"])
def test_a_fitted_category_may_return_in_any_type(dtype):
    res = fit(KERNEL + " + shift", exog=EXOG.astype({"shift": "category"}))
    numbers = pd.get_dummies(EXOG["shift"], prefix="s").assign(time=EXOG.time)
    expected = fit(KERNEL + " + s_2 + s_3", exog=numbers).forecast(20, exog=numbers, n_sims=0)
    for each in (res, pickle.loads(pickle.dumps(res))):
        ahead = each.forecast(20, exog=EXOG[10:].astype({"shift": dtype}), n_sims=0)
        assert_allclose(ahead["mean"], expected["mean"], rtol=1e-6)


def test_a_fitted_number_stays_one():
    new = TABLE[:9]
    for column in (new.qty.astype("category"), new.qty.astype(str)):
        assert_array_equal(marks("qty", new=new.assign(qty=column))[1], new.qty)
    assert_array_equal(marks("qty", new=new.assign(qty=2.5))[1], 2.5)
    assert_array_equal(marks("I(~flag)", new=new.astype({"flag": int}))[1], ~new.flag)
    with pytest.raises(ValueError, match="qty held numbers in the fit, but now has 'many'"):
        marks("qty", new=new.assign(qty="many"))


def test_fitted_orders_and_zones_hold():
    grades = pd.Categorical.from_codes(TABLE.node - 1, ["S", "M", "L"], ordered=True)
    when = pd.Timestamp("2024-01-01", tz="Asia/Tokyo") + pd.to_timedelta(TABLE.qty, "h")
    table = TABLE.assign(grade=grades, when=when)
    new = table[:9].assign(grade=grades[:9].astype(str), when=when[:9].dt.tz_convert("UTC"))
    assert_array_equal(marks("I(grade >= 'M')", table, new)[1], new.node >= 2)
    assert_array_equal(marks("I(when.dt.hour**9)", table, new)[1], (new.qty % 24) ** 9)


def test_groups_that_are_numbered_categories_are_no_number():
    table = TABLE.assign(g=pd.Categorical(TABLE.index % 3))
    assert fit(KERNEL + " + g", table, groups="g").llf == pytest.approx(
        fit(KERNEL + " + C(g)", table.astype({"g": int}), groups="g").llf
    )


def test_labels_of_nodes_and_groups_may_return_as_text():
    table = TABLE.assign(g=TABLE.index % 2)
    exog = pd.concat([EXOG.assign(g=0), EXOG.assign(g=1, t=EXOG.t[::-1].to_numpy())])
    res = fit(KERNEL + " + t", table, groups="g", exog=exog)
    text = table[:60].astype({"node": str, "g": str})
    assert res.score(text) == res.score(table[:60])
    with pytest.raises(ValueError, match="nodes that the model does not have"):
        res.score(pd.concat([table[:60], text]))


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("exp10(size - 2)", lambda t: 10 ** (t["size"] - 2)),
        ("I(qty**12)", lambda t: t.qty.astype(float) ** 12),
        ("np.power(qty, 12)", lambda t: t.qty.astype(float) ** 12),
        ("I(qty**-1)", lambda t: 1 / t.qty),
        ("I(10**qty)", lambda t: 10.0**t.qty),
        ("I(qty & 6)", lambda t: t.qty & 6),
        ("exp(flag)", lambda t: np.exp(t.flag * 1.0)),
        ("I(poly(qty, 12, raw=True)[:, -1])", lambda t: t.qty.astype(float) ** 12),
        ("2:size", lambda t: 2 * t["size"]),
        ("Q('size')", lambda t: t["size"]),
        (
            "I(exp(center(size)) + exp(-center(size)))",
            lambda t: 2 * np.cosh(t["size"] - TABLE["size"].mean()),
        ),
        ("I(size / size.max())", lambda t: t["size"] / TABLE["size"].max()),
        ("I(size * np.ones(len(size)))", lambda t: t["size"]),
        (
            "np.digitize(size, np.quantile(size, [0.3, 0.6]))",
            lambda t: np.digitize(t["size"], TABLE["size"].quantile([0.3, 0.6])),
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_terms_have_their_values_in_old_and_new_rows(term, expected):
    assert_allclose(marks(term)[1], expected(TABLE), rtol=1e-12)
    assert_allclose(marks(term, new=TABLE[:7])[1], expected(TABLE[:7]), rtol=1e-12)


def test_splines_take_integers_and_knots_in_any_order():
    assert_array_equal(marks("bs(size, knots=[5, 3])")[1], marks("bs(size, knots=[3, 5])")[1])
    term = "I(2 + cc(qty, df=4, lower_bound=30.5, upper_bound=80)[1])"
    assert_array_equal(marks(term)[1], marks(term, TABLE.astype({"qty": float}))[1])


def test_a_b_spline_is_level_beyond_the_fitted_range():
    ends = TABLE["size"].agg(["min", "max"]).to_numpy()
    far, edge = (TABLE[:2].assign(size=sizes) for sizes in ([0.0, 99.0], ends))
    assert_array_equal(marks("bs(size, df=4)", new=far)[1], marks("bs(size, df=4)", new=edge)[1])
    with pytest.raises(ValueError, match="extend beyond"):
        marks("bs(size, df=4, extrapolation='raise')", new=far)


def test_a_term_that_reads_other_rows_is_named_on_new_data():
    with pytest.warns(hr.DataWarning, match=r"size.rank\(\).*depends on the other rows"):
        marks("I(size.rank())", new=TABLE[:7])


@pytest.mark.parametrize("levels", [["__other__", "big"], [1, "1"], ["{0}", ""], [False, "False"]])
def test_no_level_vanishes(levels):
    column = pd.Series(levels, dtype=object).take(TABLE.flag * 1).to_numpy()
    names, values = marks("C(s)", TABLE.assign(s=pd.Categorical(column, levels)))
    assert len(set(names)) == 2
    assert_array_equal(values, np.column_stack([~TABLE.flag, TABLE.flag]))


def test_categories_are_coded_as_formulaic_documents():
    from formulaic import model_matrix

    exog = EXOG.assign(k=list("abc") * 4, C=EXOG["shift"])
    for terms in (
        "C(k, Treatment('b')) + C(shift, contr.SAS):t",
        "C(k, Sum) * bs(t, df=4, include_intercept=True)",
        "0 + C(k, contr.poly) + C(shift, levels=[3, 2, 1]):poly(t, 2)",
        "C(k, contr.helmert) + hashed(shift, 5) + cr(t, df=3) + standardize(t):k",
    ):
        model = hr.HawkesLS.from_formula(f"{KERNEL} + {terms}", TABLE, exog=exog.drop(columns="C"))
        encoder = model._design.spec.baseline.encoder
        expected = model_matrix(terms, encoder.training)
        assert encoder.names == list(expected)
        assert_allclose(encoder.matrix, expected)
    assert fit(KERNEL + " + C(C)", exog=exog).llf == fit(KERNEL + " + C(shift)", exog=exog).llf


def test_a_function_of_the_user_s_may_choose_contrasts():
    from formulaic.transforms import C, ContrastsRegistry

    def summed(values):
        return C(values, ContrastsRegistry.sum)

    fits = [
        hr.HawkesLS.from_formula(f"{KERNEL} + {term}", TABLE, exog=EXOG).fit(0, 0)
        for term in ("summed(shift)", "C(shift, contr.sum)")
    ]
    assert_allclose(fits[0].params, fits[1].params)
    assert_allclose(*(res.baseline_at([15.0]) for res in fits))


def test_computed_categories():
    names, values = marks("np.where(flag, 'on', 'off')")
    assert names[1].endswith("[on]")
    assert_array_equal(values[:, 1], TABLE.flag)
    with pytest.raises(ValueError, match="missing at some times"):
        fit(KERNEL + " + pd.cut(t, [16, 20, 30])", exog=EXOG)


def test_stored_rows_keep_the_meaning_that_an_earlier_release_gave_them():
    """It took objects for categories, and kept narrow types."""
    old = pd.DataFrame({"k": np.array([1, 2], object), "x": np.array([3, 4], np.int8)})
    terms = [[Factor("k", lookup=True), Factor("x", lookup=True)]]
    encoder = Encoder(terms, False, False, old, {}, ["k[1]:x", "k[2]:x"], np.diag([3.0, 4.0]))
    assert_array_equal(encoder(pd.DataFrame({"k": [2.0], "x": [300]})), [[0, 300]])


def test_a_stored_term_that_has_changed_is_not_applied_to_new_rows(tmp_path):
    weigh = np.square
    res = hr.HawkesLS.from_formula(KERNEL + ":weigh(size)", TABLE).fit(0, 0)
    res.save(tmp_path / "fit")
    weigh = np.sqrt
    loaded = hr.load(tmp_path / "fit", trusted=True)
    assert loaded.score(TABLE[:50]) == res.score(TABLE[:50])
    with pytest.raises(ValueError, match="no longer gives the values that were fitted"):
        loaded.score(TABLE[:50].assign(size=weigh(2)))
