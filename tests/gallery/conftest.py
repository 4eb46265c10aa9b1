import time

import pytest

from tests.batch.conftest import in_the_tests_folder, run  # noqa: F401


@pytest.fixture(autouse=True)
def in_berlin():
    """Its clocks go back at 03:00 on 2025-10-26."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        yield
    time.tzset()
