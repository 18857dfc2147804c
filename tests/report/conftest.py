import gc

import pytest


@pytest.fixture(scope="module", autouse=True)
def rare_garbage_collection():
    """Collect garbage less often: with a figure's many objects it takes a tenth of the time."""
    usual = gc.get_threshold()
    gc.set_threshold(100_000)
    yield
    gc.set_threshold(*usual)
