import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.support import unavailable

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def corpus():
    """Other people's test files, which the project may not hold."""
    folder = os.environ.get("GSDFDICOM_CORPUS")
    if not folder or not Path(folder).is_dir():
        unavailable("GSDFDICOM_CORPUS does not name the folder of third-party test files")
    return Path(folder)
