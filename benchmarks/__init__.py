"""Run each from the project's folder, as in `python -m benchmarks.paper`.

BLAS is pinned to one thread for every tool alike, before NumPy loads.
"""

import os

for _name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_name] = "1"
