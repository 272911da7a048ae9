import json
import math
import sys

import pytest

from tests.ros.network import ROOT


@pytest.mark.slow
@pytest.mark.alone
def test_a_smoke_run_measures_every_figure(lab, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    output = lab.start(sys.executable, "-m", "benchmarks", "loop_timing", "--quick", "--json").finish(patience=300)
    checks = json.loads(output[output.index("{") :])["checks"]
    assert len(checks) == 4
    assert all(0 < check["value"] < math.inf for check in checks)
