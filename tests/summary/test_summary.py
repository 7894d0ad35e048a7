import csv
import io
import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from statsmodels.iolib.summary import Summary

import hawkesreg as hr

from ..samples import poisson

HOSTILE = ["<script>alert(1)</script>", "50%_a&b", "$x$", "=1+1"]


def prose(res, **arguments):
    return " ".join(str(res.summary(**arguments)).split())


def relabelled(frame, labels):
    table = frame.assign(node=np.array(labels)[frame.node])
    return hr.HawkesLS.from_formula("node ~ Exp(node, decay=[1, 8])", table).fit(1, 0)


def test_the_summary_reports_the_fit(fitted):
    summary = fitted.summary()
    assert isinstance(summary, Summary)
    rows = [row for row in csv.reader(io.StringIO(summary.as_csv())) if row]
    titles = " ".join(row[0] for row in rows if len(row) == 1)
    assert re.search("Kernels.*Baselines.*Edges.*Penalty.*Concentration.*Oracle", titles)
    source, target, weight, delay, *_ = rows[
        rows.index(next(r for r in rows if r[0] == "source")) + 1
    ]
    assert (source, target) == ("0", "1")
    assert float(weight) == pytest.approx(fitted.adjacency.loc[1, 0], rel=1e-3)
    assert float(delay) == pytest.approx(np.average([1, 1 / 8], weights=fitted.tensor[1, 0]), 1e-3)
    by_name = {row[0]: row for row in rows}
    assert float(by_name["operator, ||Z|| / T"][2]) == pytest.approx(fitted.bounds.operator, 1e-2)
    assert float(by_name["kappa, at most"][2]) == pytest.approx(fitted.oracle.kappa, 1e-3)


@pytest.mark.parametrize("n_nodes", [3, 1000])
def test_it_fits_two_screens_at_any_size(n_nodes):
    table = poisson(n_nodes, 15_000 / n_nodes, seed=0)
    table["node"] = [f"a very long label {'that goes on ' * 9}{node}" for node in table.node]
    res = hr.HawkesLS.from_formula("node ~ Exp(node, decay=20)", table).fit(0.9, 0)
    lines = str(res.summary()).split("\n")
    assert max(map(len, lines)) == 88
    assert len(lines) <= 120
    assert ("see res.baseline" in prose(res)) == (n_nodes > 10)
    assert len(set(lines)) > 0.7 * len(lines)  # Cut labels still differ.


def test_max_rows_lists_more():
    res = hr.HawkesLS(hr.Events.from_frame(poisson(15, 50, seed=0)), hr.Exp(1)).fit(0, 0)
    assert len(res.summary(max_rows=1000).tables[3]) == 1 + np.count_nonzero(res.adjacency)
    assert "; see res." in prose(res)
    assert "; see res." not in prose(res, max_rows=1000)


def test_labels_stay_text_in_html(frame):
    summary = relabelled(frame, HOSTILE).summary()
    for page in (summary.as_html(), summary._repr_html_(), summary.tables[2].as_html()):
        root = ElementTree.fromstring(f"<div>{page}</div>")
        assert not list(root.iter("script"))
        assert set(HOSTILE) <= {"".join(cell.itertext()) for cell in root.iter("td")}


def test_labels_stay_text_in_latex(frame):
    latex = relabelled(frame, ["50%_a&b", "$x$", r"\input{x}", "[1]~^#"]).summary().as_latex()
    assert r"50\%\_a\&b" in latex
    assert r"\textbackslash{}input\{x\}" in latex
    assert not re.search(r"(?<!\\)[%$#_^~]", latex)
    for columns, body in re.findall(r"tabular\}\{(\w+)\}(.*?)\\end\{tabular", latex, re.S):
        rows = [row for row in body.split("\n") if row.endswith(r"\\")]
        assert {len(re.findall(r"(?<!\\)&", row)) for row in rows} == {len(columns) - 1}


def test_labels_stay_text_in_csv(frame):
    text = relabelled(frame, ["=1+1", 'a,"b"', "@x", "two\nlines"]).summary().as_csv()
    cells = {cell for row in csv.reader(io.StringIO(text)) for cell in row}
    assert {"'=1+1", 'a,"b"', "'@x", r"two\nlines"} <= cells
    assert not [cell for cell in cells if cell.startswith(("=", "@", "+"))]


def test_dates_scales_and_left_out_events_are_shown():
    quakes = hr.datasets.ridgecrest()
    model = hr.HawkesLS.from_formula(
        "~ Exp(scale=['10min', '3h'])", quakes, start="2019-07-07", end="2019-07-12", unit="D"
    )
    before, after = (quakes.time < "2019-07-07").sum(), (quakes.time > "2019-07-12").sum()
    text = prose(model.fit())
    for expected in ("2019-07-07 00:00:00", "5 days", "10 min", "3 h", f"after: {before}, {after}"):
        assert expected in text


def test_a_sound_fit_has_no_alarming_note(fitted):
    assert not re.search("unstable|empty|ties|converge |too few|Check the", prose(fitted))


def test_note_on_an_unstable_fit():
    accelerating = pd.DataFrame({"time": np.log1p(np.arange(3000)), "node": "boom"})
    table = pd.concat([accelerating, poisson(1, 8, seed=0).assign(node="calm")])
    res = hr.HawkesLS.from_formula("node ~ Exp(node, decay=1)", table).fit(1, 0)
    assert not res.is_stable()
    assert re.search("is unstable.*node 'boom'", prose(res))


def test_notes_on_an_empty_network(model):
    assert re.search("network is empty.*usual for fit_theory", prose(model.fit_theory()))
    assert re.search("network is empty.*l1='auto'", prose(model.fit(1e6, 0)))


def test_note_on_heavy_ties(frame):
    table = frame.assign(time=frame.time.round(1))
    res = hr.HawkesLS.from_formula("node ~ Exp(node, decay=1)", table).fit(1, 0)
    assert f"Heavy ties: {table.time.duplicated().mean():.1%}" in prose(res)


@pytest.mark.parametrize(("decay", "note"), [(1e9, "faster than the shortest"), (1e-5, "outlasts")])
def test_note_on_decays_in_the_wrong_unit(model, decay, note):
    assert note in prose(hr.HawkesLS(model.events, hr.Exp(decay)).fit(1, 0))


def test_warnings_come_first_in_every_format(model):
    summary = hr.HawkesLS(model.events, hr.Exp(1e9)).fit(1, 0).summary()
    for page in (summary.as_text(), summary.as_html(), summary.as_latex(), summary.as_csv()):
        words = " ".join(page.split())
        parts = ["Warnings:", "faster than the shortest", "Hawkes least", "Notes:", "A weight is"]
        assert sorted(parts, key=words.index) == parts


def test_a_sound_fit_begins_with_its_title(fitted):
    assert prose(fitted).startswith("Hawkes least squares")


def test_note_on_significant_pairs_with_a_weight_of_zero(model, fitted):
    res = model.fit(1e6, 0)
    passing = res.edges(fdr=0.05)
    assert len(passing) > 1
    assert not passing.weight.any()
    assert f"with a weight of zero: {len(passing)} pairs" in prose(res)
    assert fitted.edges(fdr=0.05).weight.all()
    assert "weight of zero" not in prose(fitted)


def test_long_kernel_names_keep_their_parameters():
    quakes = hr.datasets.ridgecrest().rename(columns={"mag": "local_magnitude_of_the_event"})
    kernel = "PowerLaw(cutoff=0.01234, exponent=0.9876, support=123.5)"
    formula = f"~ {kernel}:Productivity(local_magnitude_of_the_event)"
    table = hr.HawkesMLE.from_formula(formula, quakes, unit="h").fit(0, 0).summary().tables[1]
    for page in (table.as_text(), table.as_latex_tabular()):
        assert all(part in page for part in ("cutoff=0.01234", "exponent=0.9876", "support=123.5"))
    assert max(map(len, table.as_text().split("\n"))) == 88


def test_labels_that_differ_only_in_the_middle_stay_apart(frame):
    labels = [f"{'left ' * 9}{word} {'right ' * 9}" for word in ("one", "two", "three", "four")]
    table = relabelled(frame, labels).summary().tables[2].as_text()
    assert {"one", "two", "three", "four"} <= set(table.split())


def test_estimated_kernels_have_positive_intervals_and_name_the_reference():
    quakes = hr.datasets.ridgecrest()
    formula = "~ PowerLaw(cutoff='10min', exponent=1.2, support='30D'):Productivity(mag)"
    res = hr.HawkesMLE.from_formula(formula, quakes, unit="h").fit(0, 0, estimate_kernel=True)
    cutoff = res.kernel_params.set_index("parameter").loc["cutoff"]
    row = next(row for row in csv.reader(io.StringIO(res.summary().as_csv())) if "cutoff" in row)
    factor = np.exp(1.96 * cutoff.bse / cutoff.estimate)
    expected = [cutoff.estimate / factor, cutoff.estimate * factor]
    assert list(map(float, row[-2:])) == pytest.approx(expected, rel=1e-3)
    assert f"Productivity(mag) is 1 at {quakes.mag.min()}" in prose(res)


def test_a_model_without_kernels_has_no_network(frame):
    res = hr.HawkesLS.from_formula("node ~ 1", frame).fit()
    assert not re.search("Branching|Edges|Oracle", prose(res))
    (row,) = res.summary(max_rows=1).tables[2].data[1:]
    assert row[0] == str(frame.node.value_counts().idxmax())
