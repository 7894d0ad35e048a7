"""Memory limits, the progress bar, Ctrl-C, imports, threads and vector instructions."""

import io
import json
import os
import signal
import subprocess
import sys
import textwrap
import time

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hawkesreg as hr
from hawkesreg._moments import statistics
from hawkesreg._support import memory, runner

from ..samples import poisson, small_process


@pytest.mark.parametrize("kernel", ["Exp(id)", "Exp(id, decay=1)"])
def test_an_id_column_is_refused_with_the_size(kernel):
    table = pd.DataFrame({"time": np.arange(400_000), "id": np.arange(400_000)})
    with pytest.raises(MemoryError, match=r"400,000 nodes .* needs about [\d,.]+ GB.*an id\?"):
        hr.HawkesLS.from_formula(f"id ~ {kernel}", table)


def test_a_search_that_cannot_fit_is_refused_while_a_single_fit_runs(monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda: 20e6)
    model = hr.HawkesLS(hr.Events.from_frame(poisson(300, 10, seed=0)), hr.Exp(1))
    with pytest.raises(MemoryError, match="a given l1 needs less"):
        model.fit()
    assert model.fit(3, 0).converged


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


@pytest.mark.parametrize(
    ("stream", "progress", "shown"),
    [
        (Terminal, "auto", True),
        (Notebook, "auto", True),
        (io.StringIO, "auto", False),
        (io.StringIO, True, True),
        (Terminal, False, False),
    ],
)
def test_the_bar_shows_only_where_someone_watches(model, monkeypatch, stream, progress, shown):
    monkeypatch.setattr(runner, "_BAR_DELAY_SECONDS", 0)
    monkeypatch.setattr(sys, "stderr", stream())
    model.fit(progress=progress)
    assert ("hawkesreg" in sys.stderr.getvalue()) == shown


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_stops_the_compiled_pass_before_it_ends(n_jobs):
    script = f"""
        import signal
        import numpy as np, pandas as pd, hawkesreg as hr
        from hawkesreg._moments import exponential

        def announced(*arguments, run=exponential.ExponentialPasses._sum):
            print("in", flush=True)
            found = run(*arguments)
            print("finished", flush=True)
            return found

        signal.signal(signal.SIGINT, signal.default_int_handler)
        exponential.ExponentialPasses._sum = announced
        n = 6_000_000
        table = pd.DataFrame({{"time": np.arange(n), "node": np.arange(n) % 1500}})
        formula = "node ~ Exp(node, scale=[9, 99, 999])"
        hr.HawkesLS.from_formula(formula, table, n_jobs={n_jobs}).fit(1, 0)
    """
    command = [sys.executable, "-c", textwrap.dedent(script)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as child:
        assert child.stdout.readline().startswith(b"in")
        time.sleep(0.2)
        child.send_signal(signal.SIGINT)
        out, errors = child.communicate()
    assert b"KeyboardInterrupt" in errors
    assert b"finished" not in out


def run_python(script, **environment):
    command = [sys.executable, "-c", textwrap.dedent(script)]
    return subprocess.run(
        command, env={**os.environ, **environment}, capture_output=True, check=True
    ).stdout


def test_slow_libraries_are_imported_on_first_use():
    script = """
        import sys, hawkesreg as hr
        print(*sys.modules)
        hr.HawkesLS.from_formula("~ Exp(decay=1)", hr.datasets.ridgecrest()).fit(1, 0)
        print(*sys.modules)
    """
    at_first, after_a_fit = (set(line.split()) for line in run_python(script).decode().splitlines())
    assert "scipy" not in at_first
    assert not {"statsmodels", "matplotlib", "networkx", "dask"} & after_a_fit
    assert all(getattr(hr, name).__name__.endswith(name) for name in hr.__all__)


def test_every_set_of_instructions_gives_the_same_fit():
    script = """
        import json, numpy as np, hawkesreg as hr
        from hawkesreg._moments._main_pass import INSTRUCTIONS

        process = hr.HawkesProcess(np.full(37, 0.2), 0.5 * np.roll(np.eye(37), 1, 0), hr.Exp(3))
        events = hr.Events.from_frame(process.simulate(300, seed=0).round(2))
        fits = [hr.HawkesLS(events, k).fit(1, 0) for k in (hr.Exp([1, 60]), hr.Erlang(5, 3))]
        values = [[*res.params, *res.bse, res.llf] for res in fits]
        from tests.solvers.test_likelihood_passes import check_derivatives
        for width in (1, 3, 7, 17, 37, 70):
            for dtype in (np.float32, np.float64):
                check_derivatives(width, dtype, 1)
        print(json.dumps([INSTRUCTIONS, [*values[0], *values[1]]]))
    """
    found = dict(
        json.loads(run_python(script, HAWKESREG_SIMD=name)) for name in ("baseline", "avx2", "")
    )
    if len(found) == 1:
        pytest.skip("this processor has only the baseline instructions")
    for values in found.values():
        assert_allclose(values, found["baseline"], rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize("most_sums", [1e7, 0], ids=["by time", "by source"])
def test_threads_change_only_rounding(monkeypatch, most_sums):
    monkeypatch.setattr(statistics, "_MOST_THREADED_SUMS", most_sums)
    monkeypatch.setattr(runner, "_THREAD_WORK", 0)
    table = small_process().simulate(20_000, seed=0)
    table["node"] += 4 * (table.index % 20)
    fits = [
        hr.HawkesLS.from_formula("node ~ Exp(node, decay=[1, 8])", table, n_jobs=n).fit(2, 0)
        for n in (1, 3)
    ]
    assert_allclose(fits[0].params, fits[1].params, atol=1e-10)
    assert_allclose(fits[0].bse, fits[1].bse, rtol=1e-9)


def awkward(values):
    """Yield the same numbers as arrays that compiled code could trip over."""
    values = np.asarray(values, dtype=float)
    frozen = values.copy()
    frozen.flags.writeable = False
    unaligned = np.zeros(values.nbytes + 1, np.uint8)[1:].view(float).reshape(values.shape)
    unaligned[...] = values
    yield from (frozen, unaligned, np.asfortranarray(values), values.astype(">f8"))
    yield from (values.astype(np.float32), values.astype(np.longdouble))
    yield from (values[::-1].copy()[::-1], np.repeat(values, 2, axis=-1)[..., ::2])


@pytest.mark.parametrize("number", range(8))
def test_any_type_stride_or_flag_of_an_array_gives_the_same_answer(number):
    def answers(form):
        process = hr.HawkesProcess(
            form([0.5, 0.25]), form(np.full((2, 2, 2), 0.125)), hr.Exp(form([1, 4]))
        )
        drawn = pd.concat([process.simulate(50, 0, method) for method in ("cluster", "thinning")])
        times = np.round(drawn.time * 256) / 256
        events = hr.Events.from_arrays([form(times[drawn.node == j]) for j in (0, 1)])
        table = pd.DataFrame(
            {"time": form(times), "node": drawn.node, "size": form(drawn.index % 3)}, copy=False
        )
        weights = hr.Weights(form([1, 2]), form(np.ones((2, 2, 2))), 1)
        options = {"weights": weights, "mask": form([[1, 1], [0, 1]])}
        fits = [
            kind(events, hr.Step(form([0, 1, 2]))).fit(0.01, 0.01, **options)
            for kind in (hr.HawkesLS, hr.HawkesMLE)
        ]
        fits.append(hr.HawkesLS.from_formula("node ~ Exp(node, decay=1):size", table).fit(1, 0))
        loss = fits[0].model.loss(form([1, 1]), form(process.tensor))
        rates = process.intensity(form([1, 2.5]), table)
        return np.concatenate([[loss], *rates.to_numpy(), *(fit.params for fit in fits)])

    assert_allclose(answers(lambda values: list(awkward(values))[number]), answers(np.asarray))
