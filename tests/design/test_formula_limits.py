"""Each limit of a formula is refused by name. Past it, the work would take minutes or gigabytes."""

import numpy as np
import pandas as pd
import pytest
from formulaic import Formula
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import hawkesreg as hr
from hawkesreg._design.syntax import split_formula

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {"time": RNG.uniform(0, 2000, 300), "node": np.arange(300) % 2, "size": RNG.uniform(1, 2, 300)}
)
EXOG = pd.DataFrame({"t": RNG.random(200), "k": np.arange(200)}, np.arange(200) * 10)
KERNEL = "Exp(node, decay=2)"


def many(count, term="I(t + {})", between="+"):
    return between.join(term.format(number) for number in range(count))


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("Exp(" + "x" * 10**6 + ")", "1,000,012 characters, and the limit is 100,000"),
        (KERNEL + ":I(" + many(5000, "size") + ")", "nested too deeply"),
        (KERNEL + ":I(" + many(305, "size") + ")", "nested too deeply"),
        (KERNEL + ":I(" + "-" * 50_000 + "size)", "nested too deeply"),
        ("(" * 40_000 + KERNEL + ")" * 40_000, "nested too deeply"),
        (f"{KERNEL}:({many(40, 'I(size**{})', '*')})", "terms or more, and the limit is 2,500"),
        (KERNEL + "+t" * 45_000, "too many terms; the limit is 2,500"),
        (f"{KERNEL} + ({many(40)})**30", "the limit is 2,500"),
        (f"{KERNEL}:({many(6, 'I(size**{})', '*')})", "63 terms with marks, and the limit is 50"),
        (f"{KERNEL} + ({many(65)})**2", "2,145 terms in its baseline, and the limit is 2,000"),
        ("Exp(node, decay=np.linspace(1, 2, 10**5))", "100,000 kernels, and the limit is 10,000"),
        ("Exp(node, decay=np.broadcast_to(1, (2, 2, 10**10)))", "the limit is 10,000"),
        (many(500, "Step(node, edges=np.arange(101) + {})"), "10,100 kernels"),
        ("Exp(node, decay=np.arange(1, 301)):bs(size, df=40)", "12,000 kernels"),
        ("Step(node, edges=range(10**10))", "from 2 to 101 edges"),
        ("Exp(node[range(10**10)])", "the limit is 100,000"),
        (KERNEL + ":bs(size, df=10**6)", "the limit is 50"),
        (KERNEL + ":poly(size, 10**7)", "the limit is 50"),
        (KERNEL + ":cc(size, knots=range(10**10))", "the limit is 50"),
        (KERNEL + ":bs(size, df=8):bs(2 * size, df=8)", "64 columns or more, and the limit is 50"),
        (KERNEL + ":hashed(size, 10**12)", "the limit is 50"),
        (KERNEL + ":C(size, levels=range(10**12))", "the limit is 50"),
        (KERNEL + ":I(size * 9**9**9)", "infinite"),
        (KERNEL + " + Trend(knots=range(10**10))", "at most 1000 pieces"),
        (KERNEL + " + Periodic(5, bins=10**400)", "too large"),
        (KERNEL + " + Periodic(0.21, bins=1000):Periodic(0.23, bins=1000)", "limit is 2,000"),
        (KERNEL + " + " + many(100, "Periodic(5e-4 + {}e-7, bins=2)"), "limit is 10,000,000"),
    ],
    ids=lambda value: value[-40:],
)
def test_limits_of_formulas(right, message):
    with pytest.raises(ValueError, match=message) as error:
        hr.HawkesLS.from_formula(f"node ~ {right}", TABLE)
    assert len(str(error.value)) < 1000


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("cr(t, df=10**5)", "limit is 2,000"),
        ("bs(t, degree=1500)", "degree may be at most 100"),
        ("C(k):C(k + 1)", "40,000 columns or more"),
        (many(11, "C(k + {})"), "2,189 columns or more"),
        (many(30, "C(t > -1 - {})", ":"), "crosses 30 categories"),
        (many(10, "C(k > {})", ":"), "9 without the lower-order terms"),
    ],
    ids=lambda value: value[-40:],
)
def test_limits_of_baselines(terms, message):
    with pytest.raises(ValueError, match=message):
        hr.HawkesLS.from_formula(f"node ~ {KERNEL} + {terms}", TABLE, exog=EXOG)


@pytest.mark.parametrize(
    "make",
    [
        lambda: hr.Exp(range(1, 10**12)),
        lambda: hr.Exp(scale=range(1, 10**12)),
        lambda: hr.Erlang(1, range(1, 10**12)),
        lambda: hr.PowerLaw(range(1, 10**12), 2),
        lambda: hr.Kernel(abs, range(1, 10**12)),
        lambda: hr.Exp(range(1, 6000)) + hr.Exp(scale=["1s", *range(1, 6000)]),
    ],
)
def test_limits_of_kernel_objects(make):
    with pytest.raises(ValueError, match="kernels, and the limit is 10,000"):
        make()


def test_formulas_at_the_limits_work():
    assert len(hr.Exp(range(1, 10_001)).decay) == 10_000
    deep, plain, _ = (
        hr.HawkesLS.from_formula(f"node ~ {KERNEL}:{mark}", TABLE).fit(0, 0)
        for mark in (f"I({many(280, 'size')})", "I(280 * size)", "bs(size, df=50)")
    )
    assert_allclose(deep.tensor, plain.tensor)


EXPRESSIONS = st.recursive(
    st.sampled_from("abcde"),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from("++*:/"), inner)
        | st.builds("({} + a + b - {})".format, inner, st.sampled_from("cde"))
        | st.builds("({})**{}".format, inner, st.integers(1, 3))
    ),
    max_leaves=6,
)


@given(EXPRESSIONS)
def test_terms_expand_as_in_formulaic(right):
    expected = [[factor.expr for factor in term.factors] for term in Formula(f"y ~ {right}").rhs]
    assert [[f.code for f in term] for term in split_formula(f"y ~ {right}")[1]] == expected


def test_a_huge_power_stops_at_its_last_new_term():
    assert split_formula("y ~ (a + b)**1000000000000")[1] == split_formula("y ~ a * b")[1]
