import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hawkesreg as hr


@pytest.mark.parametrize(
    "kernel",
    [
        "decay=[1, 8]",
        "decay=(1.0, 2**3)",
        "scale=[1, 0.125]",
        "scale=['1s', '125ms']",
        "decay=np.geomspace(1, 8, 2)",
        "decay=mine",
    ],
)
def test_ways_to_give_the_decays(frame, kernel):
    mine = np.array([1, 8])
    model = hr.HawkesLS.from_formula(f"node ~ Exp(node, {kernel})", frame)
    assert_allclose(model.kernel.decay, mine)


@pytest.mark.parametrize("name", ["`alarm id`", "`class`", "`a`", "alarm.id", "`50%~x`", "größe"])
def test_awkward_column_names(frame, name):
    table = frame.rename(columns={"node": name.strip("`")})
    model = hr.HawkesLS.from_formula(f"{name} ~ Exp({name}, decay=1)", table)
    assert list(model.events.nodes) == [0, 1, 2, 3]


@pytest.mark.parametrize(
    "formula", ["node ~ 0 + Exp(node, decay=1)", "node ~ Exp(node, decay=1) - 1"]
)
def test_no_baseline(frame, formula):
    res = hr.HawkesLS.from_formula(formula, frame).fit()
    assert not res.baseline.any()
    assert "Intercept" not in res.params[0]
    assert len(res.params) == 16


def test_one_process_pools_the_rows(frame):
    pooled = hr.HawkesLS.from_formula("~ Exp(decay=2)", frame[["time"]]).fit()
    named = hr.HawkesLS.from_formula("node ~ Exp(node, decay=2)", frame.assign(node=0)).fit()
    assert pooled.tensor.shape == (1, 1, 1)
    assert pooled.tensor.item() > 0.1
    assert_array_equal(pooled.tensor, named.tensor)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("nod ~ Exp(nod)", "node column 'nod' is not in data.*did you mean 'node'"),
        ("node ~ Exp(nod)", "must be the node column 'node'"),
        ("node ~ Exp()", "must be the node column"),
        ("~ Exp(node)", "left side must name it"),
        ("node ~ exp(node)", "unknown kernel 'exp'; did you mean 'Exp'"),
        ("node ~ Exp(node, decays=1)", "unknown argument 'decays'; did you mean 'decay'"),
        ("node ~ Exp(node, 2)", "need a keyword"),
        ("node ~ Exp(node, decay=0)", "decay must be a finite number > 0, not 0"),
        ("node ~ Exp(node, decay=[1, -2])", "decay must be a finite number > 0, not -2"),
        ("node ~ Exp(node, decay=np.nan)", "decay must be a finite number"),
        ("node ~ Exp(node, decay='1s')", "decay must be a finite number"),
        ("node ~ Exp(node, decay=1e300)", "decay must lie between"),
        ("node ~ Exp(node, decay=[])", "decay must be one value or"),
        ("node ~ Exp(node, decay=[2, 2])", "listed twice"),
        ("node ~ Exp(node, decay=1, scale=1)", "not both"),
        ("node ~ Exp(node, scale='5')", "scale must be a time span"),
        ("node ~ Exp(node, scale='-1s')", "time span > 0"),
        ("node ~ Exp(node, decay=fast)", "cannot evaluate decay.*'fast'"),
        ("node ~ Exp(node", "cannot be parsed"),
        ("node ~ Exp(node, decay=)", "cannot be parsed"),
        ("Exp(node)", "no '~'"),
        ("node ~ 0", "neither a kernel nor a baseline"),
        ("node ~ node", "not a kernel"),
        ("node + time ~ Exp(node)", "left side"),
        ("node ~ Exp(node) | time", "groups="),
        (None, "formula must be a string"),
    ],
)
def test_mistyped_formulas_name_the_cause(frame, formula, message):
    with pytest.raises((ValueError, TypeError), match=message):
        hr.HawkesLS.from_formula(formula, frame)
