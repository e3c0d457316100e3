"""Benchmarks, outside the test command. `python -m bench --help` lists the parts."""

import os

# Set before NumPy loads, so that every method runs on one thread.
for _variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_variable] = "1"
