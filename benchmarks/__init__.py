"""Measurements, each run from the project's folder as `python -m benchmarks.NAME`."""

import os

# Every figure is for one core. This has to come before NumPy is first imported.
for _pool in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(_pool, "1")
