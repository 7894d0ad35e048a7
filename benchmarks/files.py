"""Time and memory of read_events beside pandas' read_csv, on clean files.

Each read runs in a process of its own. Memory is the peak beyond what the imports took.

    python -m benchmarks.files [rows ...]
"""

import multiprocessing
import statistics
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

import hawkesreg as hr

from .timing import hardware

REPEATS = 3
START = pd.Timestamp("2024-01-13")


def as_unix(table):
    return table.assign(time=(table.time - pd.Timestamp(0)).dt.total_seconds())


def as_offsets(table):
    return table.assign(time=table.time.dt.floor("s").astype(str) + "+01:00")


# How each file is written, and what pandas is told to read it.
DATES = {"parse_dates": ["time"]}
LAYOUTS = {
    "ISO dates": (lambda table: table, {}, DATES),
    "time and node alone": (lambda table: table[["time", "node"]], {}, DATES),
    "offsets, quotes, CRLF": (as_offsets, {"quoting": 2, "lineterminator": "\r\n"}, DATES),
    "day first, decimal comma": (
        lambda table: table,
        {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y %H:%M:%S"},
        {**DATES, "sep": ";", "decimal": ",", "dayfirst": True},
    ),
    "Unix seconds": (as_unix, {}, {}),
}


def events(n_rows):
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "time": START + pd.to_timedelta(np.sort(rng.integers(0, 3 * 10**10, n_rows)), "ms"),
            "node": np.array([f"pump_{n}" for n in range(30)])[rng.integers(0, 30, n_rows)],
            "size": rng.lognormal(size=n_rows).round(3),
            "device": rng.integers(0, 500, n_rows),
        }
    )


def write(path, layout, n_rows):
    change, options, _ = LAYOUTS[layout]
    change(events(n_rows)).to_csv(path, index=False, **options)


def peak_memory():
    # Unlike getrusage's figure, this one does not begin at the parent's.
    status = Path("/proc/self/status").read_text()
    return 1024 * int(status.split("VmHWM:")[1].split()[0])


def measure(path, pandas_options):
    """Return the seconds and the bytes that a read takes; ours if there are no options."""
    read = hr.read_events if pandas_options is None else pd.read_csv
    before, began = psutil.Process().memory_info().rss, time.perf_counter()
    table = read(path, **(pandas_options or {}))
    if table.time.dtype.kind == "f":
        table["time"] = pd.to_datetime(table.time, unit="s", utc=True)
    seconds = time.perf_counter() - began
    assert table.time.dtype.kind == "M"
    return seconds, peak_memory() - before


def alone(task, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(task, *arguments).result()


def main(sizes):
    print(f"{hardware()}, pandas {pd.__version__}; medians of {REPEATS}\n")
    print("| File | Rows | pandas | read_events | Time ratio | Memory ratio |\n" + "|---" * 6 + "|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "events.csv"
        for layout, (_, _, options) in LAYOUTS.items():
            for n_rows in sizes:
                alone(write, path, layout, n_rows)
                runs = [
                    (*alone(measure, path, options), *alone(measure, path, None))
                    for _ in range(REPEATS)
                ]
                seconds, size, our_seconds, our_size = map(
                    statistics.median, zip(*runs, strict=True)
                )
                print(
                    f"| {layout} | {n_rows:,} | {seconds:.2f} s, {size / 1e6:.0f} MB "
                    f"| {our_seconds:.2f} s, {our_size / 1e6:.0f} MB "
                    f"| {our_seconds / seconds:.2f} | {our_size / size:.2f} |",
                    flush=True,
                )


if __name__ == "__main__":
    main([int(float(size)) for size in sys.argv[1:]] or [10**6, 10**7])
