import os
from pathlib import Path

import pytest
from hypothesis import settings

from cwtrack.run.dispatch.startup import prepare_process

prepare_process()  # Many tests do a run's jobs in their own process, and several processes share the cores.

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def public_data():
    folder = os.environ.get("CWTRACK_TEST_DATA")
    if not folder:
        pytest.skip("CWTRACK_TEST_DATA does not name the folder of public test data")
    return Path(folder).resolve()
