import os
from pathlib import Path

import pytest
from hypothesis import Phase, settings
from threadpoolctl import threadpool_limits

import hawkesreg as hr

from .samples import DECAYS, small_process

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    phases=[Phase.generate],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _one_blas_thread():
    """The tests run side by side, and idle BLAS threads would spin against each other."""
    with threadpool_limits(1, "blas"):
        yield


@pytest.fixture(scope="session")
def frame():
    """About 5,000 events of a known process on four nodes. Tests must not change it."""
    return small_process().simulate(1500, seed=1)


@pytest.fixture(scope="session")
def model(frame):
    return hr.HawkesLS(hr.Events.from_frame(frame, start=0, end=1500), hr.Exp(decay=DECAYS))


@pytest.fixture(scope="session")
def fitted(model):
    return model.fit()


@pytest.fixture(scope="session")
def data_folder():
    if not os.environ.get("HAWKESREG_DATA"):
        pytest.skip("HAWKESREG_DATA is not set")
    return Path(os.environ["HAWKESREG_DATA"])
