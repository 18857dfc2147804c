import os

import pytest

# Tests run side by side, one a core.
for variable in "PJRT_NPROC", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS":
    os.environ.setdefault(variable, "1")

pytest.register_assert_rewrite("checkout")
