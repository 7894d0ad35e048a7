"""Medians of wall time, and the hardware they were taken on."""

import os
import platform
import statistics
import time
from pathlib import Path


def timed(*tasks, repeats):
    """Run the tasks in turn, so that a busy spell slows them all.

    Returns the median seconds and the last result of each.
    """
    seconds, results = [[] for _ in tasks], [None] * len(tasks)
    for _ in range(repeats):
        for number, task in enumerate(tasks):
            began = time.perf_counter()
            results[number] = task()
            seconds[number].append(time.perf_counter() - began)
    return [statistics.median(times) for times in seconds], results


def hardware():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(": ")[1] for line in lines if line.startswith("model name")]
    processor = names[0] if names else platform.processor()
    return f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}"
