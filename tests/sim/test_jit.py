import os
import subprocess
import sys

import pytest

FILES = {
    "__init__.py": "",
    "constants.py": "GAIN = 2",
    "helpers.py": """
from ukemi_sample import constants
from ukemi_sim.jit import njit

@njit()
def scaled(value):
    return constants.GAIN * value
""",
    "kernel.py": """
from ukemi_sample.helpers import (
    scaled,
)
from ukemi_sim.jit import njit

@njit()
def answer():
    return scaled(10)
""",
    "unrelated.py": "GAIN = 2",
}


@pytest.mark.slow
@pytest.mark.parametrize(("edited", "expected"), [("constants.py", "30 compiled"), ("unrelated.py", "20 cached")])
def test_machine_code_is_kept_until_a_file_that_it_is_made_from_changes(tmp_path, edited, expected):
    def run():
        code = "from ukemi_sample.kernel import answer as f; print(f(), 'cached' if f.stats.cache_hits else 'compiled')"
        environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}  # Python's own cache misses so quick an edit.
        return subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=environment, text=True).strip()

    (tmp_path / "ukemi_sample").mkdir()
    for name, text in FILES.items():
        (tmp_path / "ukemi_sample" / name).write_text(text)
    assert run() == "20 compiled"
    (tmp_path / "ukemi_sample" / edited).write_text("GAIN = 3")
    assert run() == expected


def test_a_cache_that_names_a_class_which_is_gone_is_dropped(tmp_path):
    source = """
from typing import NamedTuple
from ukemi_sim.jit import njit

class Before(NamedTuple):
    value: int

@njit()
def doubled(pair):
    return 2 * pair.value
"""
    (tmp_path / "ukemi_sample").mkdir()
    (tmp_path / "ukemi_sample" / "__init__.py").touch()
    for name in ("Before", "Afterwards"):
        (tmp_path / "ukemi_sample" / "kernel.py").write_text(source.replace("Before", name))
        code = f"from ukemi_sample.kernel import *; print(doubled({name}(4)))"
        assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True) == "8\n"
