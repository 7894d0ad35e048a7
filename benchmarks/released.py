"""Run a function of the benchmarks with this checkout and with the released commit, in turn."""

import importlib
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

COMMIT = "f84bbb9"
ROOT = Path(__file__).parents[1]


@contextmanager
def released_package(built=None):
    """Yield a folder with the released package: `built`, or one that is built from git."""
    if built:
        yield Path(built).resolve()
        return
    with tempfile.TemporaryDirectory() as folder:
        install = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target"]
        subprocess.run([*install, folder, f"git+{ROOT.as_uri()}@{COMMIT}"], check=True)
        yield Path(folder)


def _start(package, name, arguments):
    paths = {"PYTHONPATH": os.pathsep.join([str(package), str(ROOT)])}
    command = [sys.executable, "-m", "benchmarks.released", name, json.dumps(arguments)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen(command, env=os.environ | paths, cwd=package, **pipes)


def side_by_side(released, name, *arguments, repeats):
    """Return the median seconds and the last result of the release, and of this checkout.

    `name` is that of a function of the benchmarks. It returns the task to time, and a function that
    turns the task's result into plain values. Each side has a process of its own.
    """
    workers = [_start(package, name, arguments) for package in (released, ROOT)]
    for worker in workers:
        worker.stdout.readline()
    runs = [[], []]
    for _ in range(repeats):
        for worker, own in zip(workers, runs, strict=True):
            print(file=worker.stdin, flush=True)
            own.append(json.loads(worker.stdout.readline()))
    for worker in workers:
        worker.communicate()
    return [(statistics.median(seconds for seconds, _ in own), own[-1][1]) for own in runs]


def _serve(name, arguments):
    import hawkesreg as hr

    module, function = name.split(".")
    task, describe = getattr(importlib.import_module(f"benchmarks.{module}"), function)(*arguments)
    hr.HawkesMLE.from_formula("~ Exp(decay=1)", hr.datasets.ridgecrest(), unit="h").fit(1)
    print(flush=True)
    for _ in sys.stdin:
        began = time.perf_counter()
        result = task()
        print(json.dumps([time.perf_counter() - began, describe(result)]), flush=True)
        del result


if __name__ == "__main__":
    _serve(sys.argv[1], json.loads(sys.argv[2]))
