import os
from pathlib import Path

import pytest

# Tests run side by side, one a core.
for variable in "PJRT_NPROC", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS":
    os.environ.setdefault(variable, "1")

# As on the command line, JAX does not hand each of its many tiny calls to another thread.
os.environ.setdefault("JAX_CPU_ENABLE_ASYNC_DISPATCH", "0")

# The compilation cache is shared by the tests, and is not the user's.
os.environ["XDG_CACHE_HOME"] = str(Path(__file__).parents[1] / ".pytest_cache/home")

pytest.register_assert_rewrite("checkout")
