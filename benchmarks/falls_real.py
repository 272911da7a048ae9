"""The fall guard's detector on the logs of a real humanoid, Sigmaban."""

import math
import tempfile
from pathlib import Path

from benchmarks.common import Check, Result, Skipped, real_data
from benchmarks.real_robots.recordings import sigmaban_log, sigmaban_robot
from ukemi_core.options import progress
from ukemi_sim.falling.check import check_falls

LATEST_TILT = 25.0
"""[°]"""


def measure() -> Result:
    """Check every run. Those that end in `_fall` fell; the stand-ups among them never stood, and do not count."""
    try:
        data = real_data("sigmaban")
    except Skipped as reason:
        progress(f"Skipping the real logs: {reason}")
        return Result()
    names = sorted(str(path.relative_to(data)).removesuffix(".csv.gz") for path in data.glob("*/*.csv.gz"))
    with tempfile.TemporaryDirectory() as folder:
        robot = sigmaban_robot(Path(folder))
        checked = dict(zip(names, check_falls([sigmaban_log(robot, name) for name in names]), strict=True))
    tilts = [
        math.degrees(result.alarms[0].tilt) if result.alarms else 180.0
        for name, result in checked.items()
        if name.endswith("_fall") and not name.startswith("standup")
    ]
    false_alarms = sum(len(result.alarms) for name, result in checked.items() if not name.endswith("_fall"))
    checks = [
        Check("Sigmaban: largest tilt at which a fall from a stand is seen [°]", max(tilts), LATEST_TILT),
        Check("Sigmaban: alarms in runs that stayed up", false_alarms, 0),
    ]
    rows = [row | {"log": name} for name, result in checked.items() for row in result.describe()]
    return Result(checks, {"Sigmaban's logs": rows}, {"sigmaban": rows})
