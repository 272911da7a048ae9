"""The logs of Sigmaban and of an SO-101, read as their owner would read them."""

import gzip
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.common import real_data
from ukemi_core.robot import Robot
from ukemi_core.trial import Trial
from ukemi_sim.logs import LogOptions, cut, load_logs
from ukemi_sim.robots.new import new_robot


class Published(NamedTuple):
    """A run of Sigmaban on which Marc Duclusaud scored BAM's models."""

    start: float
    """Of his window, in the log's own time [s]."""
    end: float
    m6: float
    """The error of the model M6 [°]."""


SQUATS = {
    "squat/24": Published(432.85, 436.35, 0.57),
    "squat/16": Published(465.4, 468.9, 0.65),
    "squat/12": Published(513.55, 517.05, 0.92),
}
STAND_UPS = {"standup_back/32_1": Published(99.0, 104.2, 1.23), "standup_back/22": Published(319.85, 325.05, 1.61)}
FALLS = ("squat/10_fall", "standup_back/16_fall")
SAFE_SQUATS = ("squat/24", "squat/16")
OTHER_SUCCESSES: tuple[str, ...] = ("squat/12", "standup_back/32_1", "standup_back/22", "standup_back/18")
OTHER_SUCCESSES += ("standup_front/32", "standup_front/16")

_STRONG_JOINTS = ("hip_roll", "hip_pitch", "knee", "ankle_pitch", "ankle_roll")  # Sigmaban has an MX-106 in each.
_ARM_JOINTS = ("shoulder_pan", "shoulder_lift", "elbow_flex", "wrist_flex", "wrist_roll")  # The jaw's unit is no angle.


class Split(NamedTuple):
    """One robot's logs."""

    fitted: list[Trial]
    scored: list[Trial]
    joints: list[int]
    """The indices of those that are scored."""

    def shortened(self) -> "Split":
        """Return a second of one log of each kind, for a smoke run."""
        fitted, scored = (cut(log, 250, 350) for log in (self.fitted[0], self.scored[0]))
        return Split([fitted], [scored] * len(self.scored), self.joints)


def sigmaban_robot(folder: Path) -> Robot:
    """Import Sigmaban's model into a folder, and return it with its servos, supply and rate."""
    robot = new_robot(real_data("sigmaban") / "model/scene.xml", folder / "sigmaban", servo="MX-64").robot
    joints = [
        joint.model_copy(update={"servo": "MX-106"}) if joint.name.endswith(_STRONG_JOINTS) else joint
        for joint in robot.joints
    ]
    return robot.model_copy(update={"joints": tuple(joints), "voltage": 15.0, "rate": 100.0})


def sigmaban_log(robot: Robot, name: str, window: Published | None = None) -> Trial:
    """Read a run, or a window of it. Its name holds its gain, but for the walk's."""
    path = real_data("sigmaban") / f"{name}.csv.gz"
    gain = {"*": 32.0 if name.startswith("walk") else float(path.name.partition(".")[0].partition("_")[0])}
    options = LogOptions(gain=gain)
    if window:
        with gzip.open(path, "rt") as file:
            first_time = float(file.readlines()[1].partition(",")[0])
        options = LogOptions(gain=gain, since=window.start - first_time, until=window.end - first_time)
    return load_logs(path, robot, options=options)[0]


def sigmaban(robot: Robot) -> Split:
    """Fit the walk and one squat. Score the published windows, without the head."""
    fitted = [sigmaban_log(robot, name) for name in ("walk/walk_in_place", "squat/32")]
    scored = [sigmaban_log(robot, name, window) for name, window in (SQUATS | STAND_UPS).items()]
    return Split(fitted, scored, [index for index, name in enumerate(robot.joint_names) if "head" not in name])


def so101(folder: Path, seed: int) -> Split:
    """Fit three of the six motions, which the seed picks, and score the others."""
    data = real_data("so101_arm")
    robot = new_robot(data / "model/scene.xml", folder / "so101", servo="STS3215").robot
    options = LogOptions(time_unit="us", angle_unit="rad", gain={"*": 16.0}, joints=_ARM_JOINTS)
    logs = load_logs(data, robot.model_copy(update={"voltage": 12.0}), options=options)
    shuffled = [logs[index] for index in np.random.default_rng(seed).permutation(len(logs))]
    return Split(shuffled[:3], shuffled[3:], logs[0].counted.tolist())
