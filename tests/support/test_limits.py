"""Limits of the process, on mock control groups; limits of the work; and BLAS' threads."""

import itertools
import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, nullcontext
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
import threadpoolctl

import hawkesreg as hr
from hawkesreg._process import simulators
from hawkesreg._support import blas, cgroups, memory, runner

from ..samples import small_process
from .test_runtime import run_python

V2 = "30 23 0:26 {top} {at}/unified rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate"
V1 = """31 23 0:27 {top} {at}/memory rw - cgroup cgroup rw,memory
32 23 0:28 {top} {at}/cpu rw - cgroup cgroup rw,cpu,cpuacct
33 23 0:29 / {at}/other rw - cgroup cgroup rw,cpuset"""
V1_QUOTA = {"cpu/a/cpu.cfs_quota_us": 150_000, "cpu/a/cpu.cfs_period_us": 100_000}
# The mounts and their top group, the process's groups, their files, and the bytes and cores left.
SYSTEMS = {
    "an ancestor binds": (
        (V2, "/", "0::/a/b/c"),
        {
            "unified/a/memory.max": 3000,
            "unified/a/b/memory.max": 5000,
            "unified/a/b/c/memory.max": "max",
            "unified/sibling/memory.max": 1,
            "unified/a/cpu.max": "max 100000",
            "unified/a/b/cpu.max": "250000 100000",
            "unified/a/b/c/cpu.max": "400000 50000",
        },
        (3000, 3),
    ),
    "a namespace": (
        (V2, "/", "0::/"),
        {"unified/memory.max": 7, "unified/cpu.max": "5000 100000"},
        (7, 1),
    ),
    "version 1 beside version 2": (
        (f"{V1}\n{V2}", "/", "4:memory:/m/n:o\n3:cpuset:/x\n2:cpu,cpuacct:/a/b\n0::/"),
        {
            "memory/memory.limit_in_bytes": 9223372036854771712,
            "memory/m/n:o/memory.limit_in_bytes": 4000,
            "memory/a/memory.limit_in_bytes": 1,
            "cpu/a/b/cpu.cfs_quota_us": -1,
            "cpu/a/b/cpu.cfs_period_us": 100_000,
            **V1_QUOTA,
        },
        (4000, 2),
    ),
    "a container that mounts its own group": (
        (V1, "/docker/id", "4:memory:/docker/id\n2:cpu,cpuacct:/docker/id/a"),
        {"memory/memory.limit_in_bytes": 6000, **V1_QUOTA},
        (6000, 2),
    ),
    "a group outside the mount": (
        (V2, "/", "0::/../a"),
        {"unified/memory.max": 8000, "a/memory.max": 1},
        (8000, 16),
    ),
    "nonsense": (
        (f"?\n{V2}", "/", "?\n0::/a"),
        {"unified/a/memory.max": "", "unified/a/cpu.max": "1 0", "unified/cpu.max": "much"},
        (None, 16),
    ),
    "another system": (None, {}, (None, 16)),
}


@pytest.mark.parametrize("name", SYSTEMS)
def test_control_groups_limit_memory_and_threads(tmp_path, monkeypatch, name):
    process, files, (n_bytes, n_cores) = SYSTEMS[name]
    root = tmp_path / "with space"
    for path, content in files.items():
        if ":" in path and sys.platform == "win32":
            pytest.skip("Windows has no such file name")
        (root / path).parent.mkdir(parents=True, exist_ok=True)
        (root / path).write_text(f"{content}\n")
    if process:
        at = root.as_posix().replace(" ", r"\040")
        (tmp_path / "mountinfo").write_text(process[0].format(top=process[1], at=at))
        (tmp_path / "cgroup").write_text(process[2])
    monkeypatch.setattr(cgroups, "_PROCESS", tmp_path)
    monkeypatch.setattr(memory, "address_space_left", lambda: np.inf)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    assert memory.memory_limit() == (n_bytes or psutil.virtual_memory().total)
    assert runner.count_threads(None) == runner.count_threads(-1) == n_cores
    assert runner.count_threads(5) == 5


def test_threads_are_few_where_many_could_not_start(monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 8)
    assert runner.count_threads(10**9) == 64
    for left, threads in ((0, 1), (6e8, 3), (np.inf, 8)):
        monkeypatch.setattr(runner, "address_space_left", lambda left=left: left)
        with runner.running(8, False, 1) as found:
            assert found.threads == threads


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these limits")
def test_a_resource_limit_refuses_a_large_fit_and_runs_a_small_one():
    script = """
        import resource, numpy as np, pandas as pd, psutil, hawkesreg as hr
        def fit(n_nodes):
            table = pd.DataFrame({"time": np.arange(9000) ** 1.1, "id": np.arange(9000) % n_nodes})
            return hr.HawkesLS.from_formula("id ~ Exp(id, decay=1)", table).fit(1, 0).nobs
        fit(3)
        for kind, field in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
            before = resource.getrlimit(kind)
            used = getattr(psutil.Process().memory_info(), field)
            resource.setrlimit(kind, (used + 400_000_000, before[1]))
            try:
                fit(3000)
            except ValueError as error:
                print(isinstance(error, MemoryError), "can use 0.4 GB" in str(error), fit(30))
            resource.setrlimit(kind, before)
    """
    assert run_python(script).split() == [b"True", b"True", b"9000"] * 2


INHIBITED = hr.HawkesProcess([0.5, 0.2], [[0.3, 0], [-0.4, 0.1]], hr.Exp(2))
NEAR_CRITICAL = hr.HawkesProcess([1.0], [[0.999]], hr.Exp(1))


@pytest.fixture(scope="module")
def cyclic(frame):
    table = frame.assign(g=frame.index % 500)
    formula = "node ~ Exp(node, decay=1) + Periodic(1500, bins=3)"
    return hr.HawkesLS.from_formula(formula, table, groups="g").fit(1, 0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda res, _: res.forecast(1, steps=10**6 + 1), "steps may be at most 1,000,000"),
        (lambda res, _: res.forecast(1, n_sims=10**400), "n_sims may be at most 100,000,000"),
        (lambda res, _: res.simulate(1e-9, n_sims=10**8 + 1), "n_sims may be at most"),
        (lambda res, _: res.forecast(1, steps=10**4, n_sims=10**4), "2.0 GB. Use fewer steps"),
        (lambda res, _: res.forecast(1e6, n_sims=4000), r"limit is 1e\+10.*lower n_sims"),
        (lambda res, _: res.forecast(1e300, n_sims=0), r"limit is 1e\+10"),
        (lambda res, _: res.forecast(1, start=1e9), "GB. Choose a shorter horizon"),
        (lambda res, _: res.simulate(100, n_sims=10**6), "GB.*lower n_sims"),
        (lambda res, _: res.simulate(1e9, max_events=10**18), "GB. Choose a shorter horizon"),
        (lambda *_: NEAR_CRITICAL.forecast(1e6), r"about [5-9][.\d]*e\+08 events"),
        (lambda *_: INHIBITED.simulate(1e9, method="thinning"), r"about 5e\+08 events or more"),
        (lambda _, cyclic: cyclic.forecast(1e8, n_sims=0), r"baseline changes 1e\+08 times"),
        (lambda _, cyclic: cyclic.forecast(1, steps=10**4, n_sims=0), "500 groups needs about 4.0"),
        (lambda _, cyclic: cyclic.simulate(1e-9, n_sims=10**8), r"limit is 1e\+11"),
        (lambda res, _: res.intensity(range(10**12)), "Ask for fewer times"),
        (lambda res, _: res.model.fit_path(l1=range(10**12)), "length of l1 may be at most"),
        (lambda res, _: res.model.fit_path([1] * 400, [1] * 400), "fits in a path may be at most"),
    ],
)
def test_absurd_work_is_refused_before_it_begins(fitted, cyclic, monkeypatch, call, message):
    monkeypatch.setattr(cgroups, "memory_limits", lambda: [2 * 10**9])
    monkeypatch.setattr(simulators, "_simulate", None)
    with pytest.raises(ValueError, match=message) as refusal:
        call(fitted, cyclic)
    assert isinstance(refusal.value, MemoryError)


def test_counts_are_limited_however_much_memory_there_is(cyclic, monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda: 10**15)
    with pytest.raises(ValueError, match=r"500 groups takes 2e\+11 simulated counts"):
        cyclic.forecast(1, steps=1000, n_sims=10**5)


def test_a_run_that_must_pass_max_events_is_not_begun(fitted, frame, monkeypatch):
    monkeypatch.setattr(simulators, "_simulate", None)
    with pytest.raises(ValueError, match="passed its limit of 1,000,000 events"):
        fitted.simulate(1e8, max_events=10**6)
    fertile = hr.HawkesProcess(np.zeros(4), 1e12 * np.eye(4), hr.Step([0, 1]))
    with pytest.warns(RuntimeWarning), pytest.raises(ValueError, match="passed its limit"):
        fertile.forecast(1, frame)


def test_little_memory_allows_exact_means_and_many_small_futures(monkeypatch):
    monkeypatch.setattr(cgroups, "memory_limits", lambda: [10**7])
    ahead = small_process().forecast(100)
    assert ((ahead.lower < ahead["mean"]) & (ahead["mean"] < ahead.upper)).all()
    assert small_process().forecast(1e8, n_sims=0)["mean"][0] == pytest.approx(0.6e8 / 0.7)


class Library:
    """A BLAS with 8 threads, for the process or for each thread."""

    threading_layer, filepath = "pthreads", "/lib/libblas.so"

    def __init__(self, internal_api, counts):
        self.internal_api, self._counts = internal_api, counts

    @property
    def num_threads(self):
        return getattr(self._counts, "count", 8)

    def set_num_threads(self, count):
        self._counts.count = count


@pytest.fixture
def workers():
    """Threads that outlive their tasks, as in a server."""
    with ExitStack() as stack:
        pools = [stack.enter_context(ThreadPoolExecutor(1)) for _ in range(3)]
        yield lambda number, *call: pools[number].submit(*call).result()


@pytest.mark.parametrize("ending", list(itertools.permutations(range(3))))
def test_holds_on_blas_end_in_any_order(monkeypatch, workers, ending):
    shared, own = Library("openblas", SimpleNamespace()), Library("mkl", threading.local())
    controller = SimpleNamespace(lib_controllers=[shared, own], limit=nullcontext)
    monkeypatch.setattr(blas, "_controller", lambda: controller)
    monkeypatch.setattr(threadpoolctl, "__version__", "3.7.0")
    limits = {0: 4, 1: 1, 2: 16}
    holds = [blas.hold_blas(limit) for limit in limits.values()]
    for number, hold in enumerate(holds):
        workers(number, hold.__enter__)
    for number in ending:
        assert shared.num_threads == min(8, *limits.values())
        assert workers(number, lambda: own.num_threads) == min(8, limits.pop(number))
        workers(number, holds[number].__exit__, None, None, None)
        assert workers(number, lambda: own.num_threads) == 8
    assert shared.num_threads == 8


def test_one_pool_holds_only_numpys_own_library_to_one_thread(monkeypatch):
    folders = "numpy.libs", "numpy/.dylibs", "scipy.libs", "envs/numpy-tests/lib"
    libraries = [Library("openblas", SimpleNamespace()) for _ in folders]
    for library, folder in zip(libraries, folders, strict=True):
        library.filepath = f"/{folder}/libopenblas.so"
    controller = SimpleNamespace(lib_controllers=libraries, limit=nullcontext)
    monkeypatch.setattr(blas, "_controller", lambda: controller)
    with blas.hold_blas(4, one_pool=True):
        assert [library.num_threads for library in libraries] == [1, 1, 4, 4]
    assert [library.num_threads for library in libraries] == [8] * 4


def test_overlapping_fits_give_the_real_blas_its_threads_back():
    script = """
        from concurrent.futures import ThreadPoolExecutor
        import scipy.linalg, threadpoolctl
        from hawkesreg._support.runner import running

        def show():
            print(*{pool["num_threads"] for pool in threadpoolctl.threadpool_info()})

        first, second = (running(1, False, 1) for _ in range(2))
        with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
            show()
            one.submit(first.__enter__).result()
            other.submit(second.__enter__).result()
            one.submit(first.__exit__, None, None, None).result()
            show()
            other.submit(second.__exit__, ValueError, ValueError(), None).result()
            show()
            with threadpoolctl.threadpool_limits(1):
                show()
    """
    found = run_python(script, OMP_NUM_THREADS="2", OPENBLAS_NUM_THREADS="2").split()
    if found[:1] != [b"2"]:
        pytest.skip("BLAS has one thread here, or cannot be controlled")
    assert found == [b"2", b"1", b"2", b"1"]
