"""The kinds of robot, as far as running one goes: on a fixed base, on legs, or driven by tendons."""

from typing import ClassVar

from ukemi_control.odometry import leg_odometry
from ukemi_control.tendons.watch import RigWatch
from ukemi_core.errors import InputError
from ukemi_core.robot import Robot
from ukemi_core.trial import Trial


class Mechanism:
    """A robot that cannot fall over, with a servo in each joint. The other kinds say how they differ.

    `ukemi_sim.physics.mechanisms` has what simulating each kind needs.

    Args:
        robot: The description.
    """

    can_fall: ClassVar[bool] = False
    """Whether a torso that tilts too far ends a run."""
    can_prove_imu: ClassVar[bool] = False
    """Whether the joints can tell how the torso turns, so that the IMU can be checked against them."""
    faults_spoil_trials: ClassVar[bool] = False
    """Whether a run that ended in a fault may show a broken robot, from which nothing should be learned."""

    def __init__(self, robot: Robot) -> None:
        self.robot = robot

    @property
    def usual_task(self) -> str:
        """The task of an experiment that names none."""
        return "track"

    def new_watch(self) -> RigWatch | None:
        """Return what supervises one run besides the fall guard, if anything does."""
        return None

    def odometry(self, trial: Trial) -> float | None:
        """Estimate how far the robot advanced in a trial [m], or return None if its sensors cannot tell."""
        return None

    def check_can_be_partly_real(self) -> None:
        """Raise `InputError` unless some of the joints can be real servos while the others are simulated."""


class Legged(Mechanism):
    """A robot that stands on the `feet` that its file names."""

    can_fall = True


class Bipedal(Legged):
    """A robot on the two legs that its file's table `[biped]` describes."""

    can_prove_imu = True

    @property
    def usual_task(self) -> str:
        return "walk"

    def odometry(self, trial: Trial) -> float | None:
        assert self.robot.biped is not None
        return leg_odometry(trial, self.robot.biped, trial.orientation_torso_in_world)


class TendonDriven(Mechanism):
    """A rig whose joints are spools, and whose posture only a camera shows."""

    faults_spoil_trials = True

    @property
    def usual_task(self) -> str:
        return "trace" if len(self.robot.marker_names) == 1 else "pose"

    def new_watch(self) -> RigWatch | None:
        return RigWatch(self.robot)

    def check_can_be_partly_real(self) -> None:
        raise InputError(f"The cords of {self.robot.name} tie its spools together, so it cannot be partly real.")


def mechanism_of(robot: Robot) -> Mechanism:
    """Return the kind of a robot, as its file tells it."""
    if robot.tendons:
        return TendonDriven(robot)
    if robot.biped:
        return Bipedal(robot)
    return Legged(robot) if robot.feet else Mechanism(robot)
