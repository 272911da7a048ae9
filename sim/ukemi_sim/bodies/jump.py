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
from ukemi_control.ranges import Span
from ukemi_control.tasks import Score
from ukemi_control.tasks.base import FALL_COST
from ukemi_control.tasks.outcome import huber
from ukemi_core.legs import Legs
from ukemi_core.robot import load_robot
from ukemi_core.rotations import up_in_body
from ukemi_core.trial import Motion
from ukemi_core.types import Array
from ukemi_sim.bodies.base import Body, Runs
from ukemi_sim.physics.scene import Scene, load_spec
from ukemi_sim.physics.simulation import thread_count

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

    name, task = "strong_bioloid", "jump"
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
        height = self.values(policy)["height"][0]
        return f"no fall, and a jump of {height * 100:.3g} cm within {TOLERANCE * 100:g} cm"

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
        return np.column_stack([_score(jumps, wish).cost for wish in wishes])


@cache
def _built() -> tuple[Scene, str]:
    robot = load_robot("bioloid_gp")
    spec = load_spec(robot)
    spec.option.timestep, spec.option.integrator = _TIMESTEP, mujoco.mjtIntegrator.mjINT_IMPLICITFAST
    spec.option.cone = mujoco.mjtCone.mjCONE_ELLIPTIC
    for name, limits in zip(robot.joint_names, robot.limits.T, strict=True):
        spec.joint(name).armature, spec.joint(name).range = _ARMATURE, limits
        spec.joint(name).solref_limit = [2 * _TIMESTEP, 1.0]
        servo = spec.add_actuator(target=name, trntype=mujoco.mjtTrn.mjTRN_JOINT, forcerange=[-_TORQUE, _TORQUE])
        servo.set_to_position(kp=_STIFFNESS, kv=_DAMPING)
    return Scene(robot, spec), spec.to_xml()


def _jump(values: Mapping[str, Array]) -> _Jumps:
    scene, count = _built()[0], len(values["thrust"])
    robot, legs = scene.robot, Legs(scene.robot)

    def pose(hip: Array | float, knee: Array | float, ankle: Array | float) -> Array:
        angles = np.zeros((count, 2, 5))
        angles[..., 1:4] = np.stack(np.broadcast_arrays(hip, knee, ankle), axis=-1).reshape(-1, 1, 3)
        return legs.posed(np.tile(robot.pose("stand"), (count, 1)), angles)

    stand, straight = pose(-0.6, 1.0, -0.5), pose(0.0, 0.0, 0.0)
    crouch = pose(values["crouch_hip"], values["crouch_knee"], values["crouch_ankle"])
    landing = pose(values["landing_hip"], values["landing_knee"], -values["landing_knee"] / 2)
    batch = Batch(scene.model, count, min(thread_count(), count))
    qpos, goal, force, centres, anchors = batch.qpos, batch.ctrl, batch.qfrc_applied, batch.subtree_com, batch.xanchor
    qpos[:] = scene.place(straight[0])
    batch.forward()
    assert robot.biped is not None
    pitches = robot.indices([getattr(leg, role) for leg in (robot.biped.left, robot.biped.right) for role in _PITCHES])
    joints, tall = scene.joints[pitches], centres[0, scene.torso, 2]
    ankle_height = anchors[0, joints[2], 2]
    qpos[:] = scene.place(stand[0])
    batch.forward()

    time = np.arange(round(_DURATION / _TIMESTEP)) * _TIMESTEP
    poses, offsets, heights = np.zeros((len(time), count, qpos.shape[1])), [], []
    pushing, before = np.ones(count), np.zeros(count)
    for tick, now in enumerate(time):
        poses[tick], force[:] = qpos, 0.0
        centre, ankle = centres[:, scene.torso].copy(), anchors[:, joints[2]].copy()
        speed, before, flying = (centre[:, 0] - before) / _TIMESTEP, centre[:, 0], batch.ncon.ravel() == 0
        if now < _THRUST_START:
            share = min(now / _CROUCH_TIME, 1.0)
            goal[:] = stand + (crouch - stand) * share * share * (3 - 2 * share)
        elif now < _THRUST_END and pushing.any():
            pushing = np.minimum(pushing, (qpos[:, scene.qpos[pitches[1]]] - _STRAIGHT) / _FADING).clip(0, 1)
            limp = qpos[:, scene.qpos] + batch.qvel[:, scene.dofs] * _DAMPING / _STIFFNESS
            goal[:] = landing
            goal[:, pitches] += pushing[:, None] * (limp - landing)[:, pitches]
            # The soles push straight down.
            arms = centre[:, :1] + values["press"][:, None] - anchors[:, joints, 0]
            force[:, scene.dofs[pitches]] = arms * (pushing * values["thrust"] / 2)[:, None]
        else:
            goal[:] = landing
            capture = centre[:, 0] - ankle[:, 0] + _FALLING_TIME * speed
            level = -2 * qpos[:, 5] - qpos[:, scene.qpos[pitches[:2]]].sum(axis=1)
            goal[:, pitches[2::3]] = np.where(flying, level, goal[:, pitches[2]] + _ANKLE * capture)[:, None]
        batch.step()
        offsets.append(centre[:, 0] - ankle[:, 0])
        heights.append([centre[:, 2] - tall, (ankle[:, 2] - ankle_height) * flying])
    up = up_in_body(poses[..., 3:7])
    down = (up[..., 2] < math.cos(_TOPPLED)) | (np.abs(offsets) > 2 * _OFF_BALANCE) & (time > _THRUST_END)[:, None]
    first, (height, lifted) = down.argmax(axis=0), np.max(heights, axis=0)
    return _Jumps(
        height=height,
        imbalance=np.sqrt(np.mean(np.square(offsets), axis=0)),
        fall_time=np.where(down.any(axis=0), time[first], np.inf),
        forwards=np.array(offsets)[first, np.arange(count)] > 0,
        flew=lifted > _CLEAR,
        motion=Motion(time=time[::8], qpos=poses[::8, 0]),
    )


def _score(jumps: _Jumps, wanted: Array) -> Score:
    fell, miss = np.isfinite(jumps.fall_time), abs(jumps.height - wanted) / TOLERANCE
    upright = FALL_COST * np.tanh((huber(miss) + (jumps.imbalance / _OFF_BALANCE) ** 2) / FALL_COST)
    return Score(
        cost=np.where(fell, FALL_COST * (2 - np.minimum(jumps.fall_time / _DURATION, 1.0)), upright),
        miss=np.where(fell, np.inf, miss),
        figures={"height": jumps.height, "imbalance": jumps.imbalance},
    )
