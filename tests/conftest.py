import warnings

import pytest
from hypothesis import HealthCheck, settings

from dprobgd import UtilityWarning

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def quiet():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UtilityWarning)
        yield
