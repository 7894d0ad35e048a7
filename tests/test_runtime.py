"""Memory limits, the progress bar and Ctrl-C."""

import io
import signal
import subprocess
import sys
import textwrap
import time

import numpy as np
import pandas as pd
import pytest

import hawkesreg as hr
from hawkesreg._support import memory, runner

from .samples import poisson


@pytest.mark.parametrize("kernel", ["Exp(id)", "Exp(id, decay=1)"])
def test_an_id_column_is_refused_with_the_size(kernel):
    table = pd.DataFrame({"time": np.arange(400_000), "id": np.arange(400_000)})
    with pytest.raises(MemoryError, match=r"400,000 nodes .* needs about [\d,.]+ GB.*an id\?"):
        hr.HawkesLS.from_formula(f"id ~ {kernel}", table)


def test_a_search_that_cannot_fit_is_refused_while_a_single_fit_runs(monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda: 20e6)
    model = hr.HawkesLS(hr.Events.from_frame(poisson(300, 10, seed=0)), hr.Exp(1))
    with pytest.raises(MemoryError, match="select='ebic'"):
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
