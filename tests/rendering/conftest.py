import warnings

import pytest

from gsdfdicom import GsdfWarning


@pytest.fixture(autouse=True)
def no_unexpected_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error", GsdfWarning)
        warnings.simplefilter("error", RuntimeWarning)
        yield
