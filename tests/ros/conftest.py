import contextlib

import pytest

from tests.ros.network import Lab, own_network


@pytest.fixture
def lab(tmp_path, all_cores):
    with own_network(), contextlib.ExitStack() as stack:
        yield Lab(tmp_path, stack)
