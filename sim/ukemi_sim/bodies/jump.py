"""The Bioloid's vertical jump, which its servos are too weak for.

As in chapter 7 of Sehoon Ha, "Developing Agile Motor Skills on Virtual and Real Humanoids", PD control of at most
0.6 N m tracks key poses, and a virtual force without any limit does the thrust.
"""

import math
from collections.abc import Mapping
from functools import cache
from typing import ClassVar, NamedTuple

import mujoco
import numpy as np
from mujoco.batch import Batch

from ukemi_control.controllers import Parameter
from ukemi_control.policy import Policy
from ukemi_control.representations.ranges import Span
from ukemi_control.tasks import Score
from ukemi_control.tasks.base import cost_with_falls
from ukemi_control.tasks.outcome import huber
from ukemi_core.legs import Legs
from ukemi_core.robot import load_robot
from ukemi_core.rotations import up_in_body
from ukemi_core.trial import Motion
from ukemi_core.types import Array
from ukemi_sim.bodies.base import Body, Runs
from ukemi_sim.physics.scene import Scene, load_spec
from ukemi_sim.threads import thread_count

TOLERANCE = 0.01
"""[m]"""

_TIMESTEP, _CROUCH_TIME, _THRUST_START, _THRUST_END, _DURATION = 0.0025, 0.3, 0.38, 0.65, 1.4  # s
_TORQUE, _STIFFNESS, _DAMPING, _ARMATURE = 0.6, 8.0, 0.15, 0.0006  # SI
_STRAIGHT, _FADING = 0.3, 0.8  # The thrust ends at this angle of the knee, and fades over so much before [rad].
_ANKLE = 8.0  # By which the ankles answer the capture point after it [rad/m].
_OFF_BALANCE = 0.03  # m
_FALLING_TIME = 0.1  # s
_TOPPLED = math.radians(50)
_PITCHES = "hip_pitch", "knee", "ankle_pitch"
_CLEAR = 0.003  # Of the feet, in a jump that left the floor [m].


class _Jumps(NamedTuple):
    """Arrays have shape (batch,)."""

    height: Array
    imbalance: Array
    fall_time: Array
    forwards: Array
    flew: Array
    motion: Motion


class Jump(Body):
    """Crouch, thrust and land, lifting the centre of mass `height` above where it is with straight legs."""

    name = "strong_bioloid"
    task = "jump"
    methods = ("cma-es", "cma-c", "direct", "linear", "cubic")
    span = Span("height", 0.03, 0.08)
    first_step = 0.15
    shown: ClassVar = {"height": (" cm", 0.01), "imbalance": (" cm", 0.01)}

    def model_xml(self, policy: Policy) -> str:
        return _built()[1]

    def first_policy(self) -> Policy:
        joints = _built()[0].robot.joint_names
        return Policy(robot=self.name, joints=joints, task=self.task, controller="jumper", parameters={"height": 0.055})

    def parameters(self, policy: Policy) -> dict[str, Parameter]:
        return {
            "height": Parameter(0.055, 0.01, 0.2),  # wanted [m]
            "crouch_hip": Parameter(-1.05, -1.5, -0.6),  # rad
            "crouch_knee": Parameter(1.7, 1.3, 2.1),
            "crouch_ankle": Parameter(-0.85, -1.1, -0.6),
            "thrust": Parameter(110.0, 40.0, 220.0),  # N
            "press": Parameter(0.01, -0.005, 0.025),  # where the soles push, ahead of the centre of mass [m]
            "landing_hip": Parameter(-0.6, -1.0, -0.2),
            "landing_knee": Parameter(0.9, 0.4, 1.4),
        }

    def searched(self, policy: Policy) -> tuple[str, ...]:
        return tuple(name for name in self.parameters(policy) if name != "height")

    def goal(self, policy: Policy) -> str:
        heights = policy.range.span[1:] if policy.range else self.values(policy)["height"]
        wanted = " to ".join(f"{height * 100:.3g}" for height in heights)
        return f"no fall, and a jump of {wanted} cm within {TOLERANCE * 100:g} cm"

    def simulate(self, policy: Policy, values: Mapping[str, Array], seed: int, record: bool = False) -> Runs:
        jumps = _jump(values)
        fell = np.isfinite(jumps.fall_time)
        ways = {
            "fell forwards": fell & jumps.forwards,
            "fell backwards": fell & ~jumps.forwards,
            "no flight": ~jumps.flew,
        }
        return Runs(
            score=_score(jumps, values["height"]), fell=fell, failed=ways, motion=jumps.motion if record else None
        )

    def costs_across(self, policy: Policy, values: Mapping[str, Array], wishes: Array, seed: int) -> Array:
        jumps = _jump(values)
        return np.column_stack([_score(jumps, desired).cost for desired in wishes])


@cache
def _built() -> tuple[Scene, str]:
    robot = load_robot("bioloid_gp")
    spec = load_spec(robot)
    spec.option.timestep = _TIMESTEP
    spec.option.integrator = mujoco.mjtIntegrator.mjINT_IMPLICITFAST
    spec.option.cone = mujoco.mjtCone.mjCONE_ELLIPTIC
    for name, limits in zip(robot.joint_names, robot.limits.T, strict=True):
        spec.joint(name).armature = _ARMATURE
        spec.joint(name).range = limits
        spec.joint(name).solref_limit = [2 * _TIMESTEP, 1.0]
        servo = spec.add_actuator(target=name, trntype=mujoco.mjtTrn.mjTRN_JOINT, forcerange=[-_TORQUE, _TORQUE])
        servo.set_to_position(kp=_STIFFNESS, kv=_DAMPING)
    return Scene(robot, spec), spec.to_xml()


class _Jumper:
    """Drives a batch through the crouch, the thrust and the landing. Both legs do the same."""

    def __init__(self, scene: Scene, batch: Batch, values: Mapping[str, Array]) -> None:
        self._scene = scene
        self._batch = batch
        self._values = values
        robot = scene.robot
        assert robot.biped is not None
        legs = robot.biped.left, robot.biped.right
        self._pitches = robot.indices([getattr(leg, role) for leg in legs for role in _PITCHES])
        self.stand = self.pose(-0.6, 1.0, -0.5)
        self._crouch = self.pose(values["crouch_hip"], values["crouch_knee"], values["crouch_ankle"])
        self._landing = self.pose(values["landing_hip"], values["landing_knee"], -values["landing_knee"] / 2)
        self._pushing = np.ones(len(self.stand))
        self._before = np.zeros(len(self.stand))

    def pose(self, hip: Array | float, knee: Array | float, ankle: Array | float) -> Array:
        """Return the joints' angles [rad], shape (batch, joints), given the legs' pitches."""
        robot = self._scene.robot
        angles = np.zeros((len(self._values["thrust"]), 2, 5))
        angles[..., 1:4] = np.stack(np.broadcast_arrays(hip, knee, ankle), axis=-1).reshape(-1, 1, 3)
        return Legs(robot).posed(np.tile(robot.pose("stand"), (len(angles), 1)), angles)

    def sense(self) -> tuple[Array, Array, Array]:
        """Return the centre of mass and an ankle in the world [m], shape (batch, 3), and whether each is in flight."""
        batch = self._batch
        ankle = self._scene.joints[self._pitches[2]]
        return batch.subtree_com[:, self._scene.torso].copy(), batch.xanchor[:, ankle].copy(), batch.ncon.ravel() == 0

    def drive(self, now: float, centre: Array, ankle: Array, flying: Array) -> None:
        """Set the goals and the thrust for the next step, given what `sense` returned."""
        scene = self._scene
        batch = self._batch
        pitches = self._pitches
        landing = self._landing
        speed = (centre[:, 0] - self._before) / _TIMESTEP
        self._before = centre[:, 0]
        if now < _THRUST_START:
            share = min(now / _CROUCH_TIME, 1.0)
            batch.ctrl[:] = self.stand + (self._crouch - self.stand) * share * share * (3 - 2 * share)
            return
        angles = batch.qpos[:, scene.qpos[pitches]]
        thrusts = (self._pushing > 0) & (now < _THRUST_END)
        self._pushing = pushing = np.minimum(self._pushing, (angles[:, 1] - _STRAIGHT) / _FADING).clip(0, 1) * thrusts

        # The soles push straight down, and the PD control gives way meanwhile.
        arms = centre[:, :1] + self._values["press"][:, None] - batch.xanchor[:, scene.joints[pitches], 0]
        batch.qfrc_applied[:, scene.dofs[pitches]] = arms * (pushing * self._values["thrust"] / 2)[:, None]
        limp = angles + batch.qvel[:, scene.dofs[pitches]] * _DAMPING / _STIFFNESS
        goal = landing.copy()
        goal[:, pitches] += pushing[:, None] * (limp - landing[:, pitches])

        # Afterwards the ankles keep the soles level in flight, and the capture point over them on the floor.
        capture = centre[:, 0] - ankle[:, 0] + _FALLING_TIME * speed
        level = -2 * batch.qpos[:, 5] - angles[:, :2].sum(axis=1)
        steadying = np.where(flying, level, landing[:, pitches[2]] + _ANKLE * capture)
        goal[:, pitches[2::3]] = np.where(thrusts[:, None], goal[:, pitches[2::3]], steadying[:, None])
        batch.ctrl[:] = goal


def _jump(values: Mapping[str, Array]) -> _Jumps:
    scene = _built()[0]
    count = len(values["thrust"])
    batch = Batch(scene.model, count, min(thread_count(), count))
    jumper = _Jumper(scene, batch, values)
    jumper.sense()  # A batch fills in only those fields that have been asked for.
    batch.qpos[:] = scene.place(jumper.pose(0.0, 0.0, 0.0)[0])
    batch.forward()
    tall, ankle_height = (place[0, 2] for place in jumper.sense()[:2])
    batch.qpos[:] = scene.place(jumper.stand[0])
    batch.forward()

    time = np.arange(round(_DURATION / _TIMESTEP)) * _TIMESTEP
    poses = np.zeros((len(time), *batch.qpos.shape))
    offsets = []
    heights = []
    for tick, now in enumerate(time):
        poses[tick], (centre, ankle, flying) = batch.qpos, jumper.sense()
        jumper.drive(now, centre, ankle, flying)
        batch.step()
        offsets.append(centre[:, 0] - ankle[:, 0])
        heights.append([centre[:, 2] - tall, (ankle[:, 2] - ankle_height) * flying])
    up = up_in_body(poses[..., 3:7])
    down = (up[..., 2] < math.cos(_TOPPLED)) | (np.abs(offsets) > 2 * _OFF_BALANCE) & (time > _THRUST_END)[:, None]
    first = down.argmax(axis=0)
    (height, lifted) = np.max(heights, axis=0)
    return _Jumps(
        height=height,
        imbalance=np.sqrt(np.mean(np.square(offsets), axis=0)),
        fall_time=np.where(down.any(axis=0), time[first], np.inf),
        forwards=np.array(offsets)[first, np.arange(count)] > 0,
        flew=lifted > _CLEAR,
        motion=Motion(time=time[::8], qpos=poses[::8, 0]),
    )


def _score(jumps: _Jumps, wanted: Array) -> Score:
    fell = np.isfinite(jumps.fall_time)
    miss = abs(jumps.height - wanted) / TOLERANCE
    upright = huber(miss) + (jumps.imbalance / _OFF_BALANCE) ** 2
    return Score(
        cost=cost_with_falls(upright, fell, np.minimum(jumps.fall_time / _DURATION, 1.0)),
        miss=np.where(fell, np.inf, miss),
        figures={"height": jumps.height, "imbalance": jumps.imbalance},
    )
