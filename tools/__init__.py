"""The command line, the HTML report and the benchmarks."""

import os

__all__: list[str] = []

# An idle OpenMP thread spins for milliseconds, so two trainings at once would starve each other.
if "OMP_WAIT_POLICY" not in os.environ:
    os.environ.setdefault("GOMP_SPINCOUNT", "1000")
