"""Rerun the paper's experiments and draw their figures. Run it again to resume."""

import argparse
from dataclasses import replace
from pathlib import Path

from .run import FULL, QUICK, reproduce


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="2 repetitions of short windows")
    parser.add_argument("--repetitions", type=int, help="100 by default, as in the paper")
    parser.add_argument("--jobs", type=int, default=2, help="processes; timings always run alone")
    parser.add_argument("--out", type=Path, default=Path("paper-results"))
    arguments = parser.parse_args()
    plan = QUICK if arguments.quick else FULL
    if arguments.repetitions is not None:
        if arguments.repetitions < 2:
            parser.error("confidence bands need at least 2 repetitions")
        plan = replace(plan, repetitions=arguments.repetitions)
    print(reproduce(plan, arguments.out, arguments.jobs))
    print(f"Figures and this report are in {arguments.out}")


if __name__ == "__main__":
    main()
