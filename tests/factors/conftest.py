import pytest

import hawkesreg as hr

from .samples import FORMULA, two_communities


@pytest.fixture(scope="package")
def table():
    return two_communities().simulate(3000, seed=0)


@pytest.fixture(scope="package", params=[hr.HawkesLS, hr.HawkesMLE])
def factored(request, table):
    return request.param.from_formula(FORMULA, table, start=0, end=3000).fit()
