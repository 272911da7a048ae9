"""The body of a virtual robot: a unit's imperfections, built into a MuJoCo model and stepped."""

import copy
import heapq
import itertools
import math
from collections.abc import Callable
from functools import partial

import mujoco
import numpy as np

from ukemi_control.families import family_of
from ukemi_core import rotations
from ukemi_core.operator import PUSH_TIME
from ukemi_core.props import BALL, Prop
from ukemi_core.robot import Robot
from ukemi_core.types import Array
from ukemi_sim.jit import njit
from ukemi_sim.physics import props
from ukemi_sim.physics.scene import FLOOR, IMU, Scene, load_spec, make_sticky
from ukemi_sim.physics.solids import make_solid
from ukemi_sim.virtual import motors
from ukemi_sim.virtual.rig import Rig
from ukemi_sim.virtual.turning import turning_over
from ukemi_sim.virtual.unit import Unit

TIMESTEP = 0.002

POSING_ERROR = math.radians(1.0)
"""Standard deviation of each joint that the operator sets, and of the torso's tilt about each axis."""

_HEADING_ERROR = math.radians(2.0)
_HELD_INERTIA = 1e6  # Of a torso that hangs from a stand [kg, kg m²].
_TAPE_ERROR = 0.003  # m
_FOLLOWING_INERTIA = 5.0  # So large that no load moves a joint that follows a real one [kg m²].
_FOLLOWING_RATE = 120.0  # 1/s
_MET = 0.12  # How close a followed joint must come to the placed pose before the operator lets go [rad].
_SPRAWL = 0.2  # rad
_TOPPLING = (0.375, 0.525)  # Impulse over mass and the root of gravity times height. The guard catches less.
_TABLE = 0.4  # Half the side of its top, in heights of the torso.
_USUAL_GRIP = 0.7  # Of the floor on which a prop has the grip that its task says.
_LONGEST_ROLL, _STILL = 20.0, 0.01  # s, m/s
_ALTERED = (
    "body_mass",
    "body_inertia",
    "body_ipos",
    "dof_armature",
    "jnt_solref",
    "jnt_solimp",
    "geom_friction",
    "geom_solref",
    "site_quat",
    "site_sameframe",
)
_PAUSE = 60.0  # A person takes this long between trials, and the servos cool meanwhile [s].


@njit()
def _low_pass(state: Array, signal: Array, weight: float) -> None:
    state += (signal - state) * weight


class Plant:
    """Servos, links, floor, battery and IMU. Time only moves forwards, through `advance`."""

    def __init__(self, robot: Robot, unit: Unit, random: np.random.Generator) -> None:
        self.robot = robot
        self.unit = unit
        self._random = random
        self.servos = np.zeros(len(robot.joints), motors.SERVO)
        self._scene = Scene(robot, _imperfect_spec(robot, unit))
        self.model, self.data = self._scene.model, mujoco.MjData(self._scene.model)
        self._fit_servos()
        self._weigh_links()
        if unit.wear:
            unit.wear.age(robot, self.servos, unit.backlash)
            unit.wear.load_and_bend(self._scene)
        self.rig = Rig(self._scene, self.data, unit.rig, self.servos, random) if unit.rig else None
        self.time = 0.0
        self.set_supply(unit.supply)
        self._imu = np.zeros(6)
        self._delayed: list[tuple[float, int, Callable[[], None]]] = []
        self._order = itertools.count()
        self.before_step: list[Callable[[], None]] = []
        """Called at every step of time, also while the robot is held."""
        self._followed: dict[int, float] = {}
        self._marks: dict[Prop, Array] = {}
        self._table = 0.0
        self._own_rows = {name: len(getattr(self.model, name)) for name in _ALTERED}
        self._look_up()
        self._addresses = self.servos[["rotor_qpos", "gap_qpos", "rotor_dof", "gap_dof", "centre", "tick"]].tolist()
        self.place()
        motors.drive(*self._state, self.voltage, 0.0, *self._forces)  # Compile before anyone waits for a reply.
        _low_pass(self._imu, self._imu, 0.0)
        if unit.wear:
            motors.worn_reading(self.servos[0], 0.0, 0.0)

    def place(self) -> None:
        """Put the robot in its rest pose as a person would, and steady it there until torque comes on."""
        random = self._random
        servos = self.servos
        pose = self.robot.pose("rest") + random.normal(0, POSING_ERROR, len(servos))
        qpos = self._scene.place(pose)
        if self._scene.floating:
            self.model.dof_armature[:6], qpos[2] = 0.0, qpos[2] + self._table
            heading = rotations.from_rotation_vector(np.array([0, 0, random.normal(0, _HEADING_ERROR)]))
            qpos[3:7] = rotations.multiply(heading, qpos[3:7])
            self.model.geom(FLOOR).friction[0] = self.unit.floor_grip * random.uniform(0.95, 1.05)
        mujoco.mj_resetData(self.model, self.data)
        self.data.qpos[:] = qpos
        mujoco.mj_kinematics(self.model, self.data)
        self._supply = self._battery * random.uniform(0.99, 1.01)
        servos["sensed"] = servos["set_point"] = servos["centre"] + pose / servos["tick"]
        servos["speed"] = 0.0
        servos["temperature"] -= (servos["temperature"] - motors.AMBIENT) * -math.expm1(-_PAUSE / motors.COOLING_TIME)
        if self.robot.imu:
            self._imu[:] = 0, 0, 0, *(rotations.GRAVITY * self.data.site(IMU).xmat[6:])
        self._start = self._feet_forward()
        self._steadied = True

    def lay_down(self, direction: float) -> None:
        """Lay the robot down as if it had toppled from forwards towards its left [rad], its limbs any old how."""
        stand = self.robot.pose(self.robot.home)
        (lowest, highest) = self.robot.limits
        pose = np.clip(stand * self._random.uniform() + self._random.normal(0, _SPRAWL, len(stand)), lowest, highest)
        lying = rotations.from_up(-np.array([math.cos(direction), math.sin(direction), 0.0]))
        self.data.qpos[:] = self._scene.place(pose, lying)
        self.data.qvel[:] = 0.0
        mujoco.mj_kinematics(self.model, self.data)
        self._imu[:] = (0, 0, 0, *rotations.GRAVITY * rotations.up_in_body(lying))
        self._steadied = False

    def put_on_table(self, height: float) -> None:
        """From now on place the robot on a table of a height [m], from which a few steps or a fall take it."""
        self._table = height
        self._rebuild()
        self.place()

    def hang(self) -> None:
        """Fix the torso upright in the air."""
        self.place()
        if self._scene.floating:
            self.data.qpos[2:7] = 1.0, 1.0, 0.0, 0.0, 0.0
            self.model.dof_armature[:6] = _HELD_INERTIA

    def pose(self, servo: int, angle: float) -> None:
        """Hold a limp joint at an angle [rad], as well as a person can."""
        self._hold(servo, angle + self._random.normal(0, POSING_ERROR))

    def sweep(self, share: float) -> None:
        """Hold every joint a share of the way between its stops, which lie at the limits of the robot's file."""
        for servo, (lowest, highest) in enumerate(self.robot.limits.T):
            angle = lowest + share * (highest - lowest) + self._random.normal(0, POSING_ERROR)
            self._hold(servo, min(max(angle, lowest), highest))

    def orient(self, up_in_torso: Array) -> None:
        """Hold the torso still with a direction up, shape (3,), as well as a person can."""
        askew = rotations.from_rotation_vector(self._random.normal(0, POSING_ERROR, 3))
        up_in_imu = rotations.rotate(rotations.inverse(self.model.site(IMU).quat), rotations.rotate(askew, up_in_torso))
        self._imu[:] = (0, 0, 0, *rotations.GRAVITY * up_in_imu)
        self._steadied = True

    def turn_over(self, up_in_torso: Array) -> None:
        """Come to what `orient` does by the shortest way. The IMU feels the turn, and the shaking of the hands."""
        start_up = self._imu[3:].copy()
        self.orient(up_in_torso)
        samples = turning_over(start_up, self._imu[3:] / rotations.GRAVITY, TIMESTEP, self._random)
        self._imu[:] = samples[0]
        for step, sample in enumerate(samples[1:], 1):
            self.later(self.time + (step - 0.75) * TIMESTEP, partial(np.copyto, self._imu, sample))

    def turn_imu(self, angle: float) -> None:
        """Remount the IMU, turned about the torso's z axis [rad]."""
        site = self.model.site(IMU)
        turn = rotations.from_rotation_vector(np.array([0, 0, angle]))
        site.quat[:] = rotations.multiply(turn, site.quat)
        site.sameframe[:] = 0

    def remount(self, servo: int, turned: float = 0.0, reverse: bool = False) -> None:
        """Put a horn on so that the encoder reads more [rad], or the servo the other way round."""
        own = self.servos[servo]
        own["centre"], own["tick"] = own["centre"] + turned / abs(own["tick"]), -own["tick"] if reverse else own["tick"]
        own["sensed"] = own["set_point"] = own["centre"] + self.data.qpos[own["rotor_qpos"]] / own["tick"]
        self._addresses[servo] = (*self._addresses[servo][:4], float(own["centre"]), float(own["tick"]))

    def set_supply(self, voltage: float) -> None:
        """Change the battery's open-circuit voltage [V]."""
        self.voltage = self._supply = self._battery = voltage

    def measure_distance(self) -> float:
        """Return how far the feet advanced since `place`, as a tape measure shows it [m]."""
        return round(self._feet_forward() - self._start + self._random.normal(0, _TAPE_ERROR), 3)

    def lay_prop(self, prop: Prop) -> None:
        """Lay a prop on its mark, beside a robot that was just placed."""
        if prop not in self._marks:
            self._marks = {other: mark for other, mark in self._marks.items() if other.name != prop.name}
            self._marks[prop] = np.zeros(2)
            self._rebuild()
        mark = props.mark_in_world(self._scene, self.data.qpos, prop)
        self._marks[prop] = mark + self._random.normal(0, props.PLACING_ERROR, 2)
        self.data.qpos[props.level_position(self._scene, prop)] = self._marks[prop]

    def measure_prop(self, prop: Prop) -> float:
        """Wait for a prop to stop, and return how far it is from its mark as a tape measure shows it [m]."""
        if prop not in self._marks:
            return 0.0
        later = copy.copy(self.data)
        if self._scene.floating:
            later.qpos[0] -= 1.0  # The robot is lifted out of the way.
        velocity = props.level_velocity(self._scene, prop)
        while later.time < self.data.time + _LONGEST_ROLL and np.linalg.norm(later.qvel[velocity]) > _STILL:
            mujoco.mj_step(self.model, later, 25)
        distance = math.dist(later.qpos[props.level_position(self._scene, prop)], self._marks[prop])
        return round(abs(distance + self._random.normal(0, _TAPE_ERROR)), 3)

    def push(self, force: Array) -> None:
        """Push the torso at the shoulders for a moment, with a level force along the world's x and y [N]."""
        self.data.qfrc_applied[:2] = force
        self.later(self.time + PUSH_TIME + TIMESTEP, lambda: self.data.qfrc_applied[:2].fill(0.0))

    def topple(self, direction: float | None = None, share: float = 1.0) -> None:
        """Push with a share of what topples a robot, from forwards towards its left [rad] or in any direction."""
        direction = self._random.uniform(-math.pi, math.pi) if direction is None else direction
        weight = self.model.body_subtreemass[self._scene.torso] * rotations.GRAVITY
        height = self.model.qpos0[2]
        size = share * self._random.uniform(*_TOPPLING) * math.sqrt(height / rotations.GRAVITY)
        direction += rotations.roll_pitch_yaw(self.data.qpos[3:7])[2]
        self.push(size * weight / PUSH_TIME * np.array([math.cos(direction), math.sin(direction)]))

    def follow(self, servo: int, angle: float) -> None:
        """From now on make a joint take the given angles [rad], whatever its load."""
        self._followed[servo] = angle
        self.model.dof_armature[self._scene.dofs[servo]] = _FOLLOWING_INERTIA

    def later(self, at: float, action: Callable[[], None]) -> None:
        """Do something once the physics reaches a time [s]."""
        heapq.heappush(self._delayed, (at, next(self._order), action))

    def advance(self, until: float) -> None:
        """Step up to the last whole step before a time [s]."""
        while self.time + TIMESTEP <= until:
            self.time += TIMESTEP
            while self._delayed and self._delayed[0][0] <= self.time - TIMESTEP / 2:
                heapq.heappop(self._delayed)[2]()
            if self.rig:
                self.rig.film(self.time)
            for action in self.before_step:
                action()
            if self._steadied and not self._can_stand():
                continue
            self._steadied = False
            current = motors.drive(*self._state, self.voltage, TIMESTEP, *self._forces)
            self.voltage += (self._supply - self.unit.supply_resistance * current - self.voltage) / 2
            for servo, angle in self._followed.items():
                dof = self._scene.dofs[servo]
                error = angle - self.data.qpos[self._scene.qpos[servo]]
                acceleration = _FOLLOWING_RATE * (_FOLLOWING_RATE * error - 2 * self.data.qvel[dof])
                self.data.qfrc_applied[dof] = _FOLLOWING_INERTIA * acceleration
            if self.rig:
                self.rig.pull()
            mujoco.mj_step(self.model, self.data)
            if self.robot.imu:
                _low_pass(self._imu, self._sensors, min(1.0, TIMESTEP / self.unit.imu_lag))

    def shaft_ticks(self, servo: int, at: float) -> float:
        """Return an encoder's value at a time within the current step, before rounding."""
        rotor, gap, rotor_dof, gap_dof, centre, tick = self._addresses[servo]
        _, qpos, qvel, _ = self._state
        if self.unit.wear:
            angle = motors.worn_reading(self.servos[servo], qpos.item(rotor), qpos.item(gap))
        else:
            angle = qpos.item(rotor) + qpos.item(gap)
        angle += (qvel.item(rotor_dof) + qvel.item(gap_dof)) * (at - self.time)
        return centre + angle / tick + self.unit.encoder_noise * self._random.standard_normal()

    def gear_torques(self) -> Array:
        """Return the torque on each servo's gears in the last step [N m]: that with which its backlash is closed."""
        data = self.data
        gaps = self.model.dof_jntid[self.servos["gap_dof"]]
        at_limit = data.efc_type == mujoco.mjtConstraint.mjCNSTR_LIMIT_JOINT.value
        forces = np.bincount(data.efc_id[at_limit], data.efc_force[at_limit], self.model.njnt)
        return forces[gaps] * np.sign(data.qpos[self.servos["gap_qpos"]])

    def imu(self) -> Array:
        """Return gyro [rad/s] and accelerometer [m/s²] before rounding and clipping, shape (6,)."""
        unit = self.unit
        noise = self._random.standard_normal(6)
        gyro = self._imu[:3] * unit.gyro_scale + unit.gyro_bias + unit.gyro_noise * noise[:3]
        return np.concatenate([gyro, self._imu[3:] + unit.acceleration_bias + unit.acceleration_noise * noise[3:]])

    def _look_up(self) -> None:
        """Finding these costs as much as the servo model, so it is not done at every step."""
        data = self.data
        self._state = self.servos, data.qpos, data.qvel, data.qfrc_constraint
        self._forces = data.qfrc_applied, self.model.dof_frictionloss
        self._sensors = data.sensordata

    def _rebuild(self) -> None:
        """Go on in a model with props or a table, which few runs pay for. Whatever was done to the robot is kept."""
        spec = _imperfect_spec(self.robot, self.unit)
        if self._table:
            _add_table(spec, self._table, _TABLE * self.model.qpos0[2], self.unit)
        for prop in self._marks:
            props.add_prop(spec, _on_this_floor(prop, self.unit))
        self._scene = Scene(self.robot, spec)
        model = self._scene.model
        data = mujoco.MjData(self._scene.model)
        for name, count in self._own_rows.items():
            getattr(model, name)[:count] = getattr(self.model, name)[:count]
        mujoco.mj_setConst(model, data)
        positions = min(model.nq, self.model.nq)
        velocities = min(model.nv, self.model.nv)
        data.qpos[:positions] = self.data.qpos[:positions]
        data.qvel[:velocities] = self.data.qvel[:velocities]
        mujoco.mj_kinematics(model, data)
        self.model = model
        self.data = data
        self._look_up()

    def _hold(self, servo: int, angle: float) -> None:
        own = self.servos[servo]
        self.data.qpos[[own["rotor_qpos"], own["gap_qpos"]]] = (angle, 0.0)
        self.data.qvel[:] = 0.0
        own["sensed"] = own["set_point"] = own["centre"] + angle / own["tick"]
        own["speed"] = 0.0
        self._steadied = True

    def _can_stand(self) -> bool:
        angles = self.data.qpos[self._scene.qpos]
        met = all(abs(angle - angles[servo]) < _MET for servo, angle in self._followed.items())
        return met and bool(self.servos["enabled"].any())

    def _feet_forward(self) -> float:
        return float(self.data.xpos[self._scene.feet or [self._scene.torso], 0].mean())

    def _fit_servos(self) -> None:
        unit = self.unit
        servos = self.servos
        for name in ("braking", "feedback_lag", "drive_friction", "load_friction", "stiction", "stiction_speed"):
            servos[name] = getattr(unit, name)
        servos["rotor_qpos"], servos["rotor_dof"] = self._scene.qpos, self._scene.dofs
        servos["temperature"] = motors.AMBIENT
        servos["supply_share"] = self.robot.supply_shares
        for index, (servo, joint) in enumerate(zip(servos, self.robot.joints, strict=True)):
            family = family_of(joint.servo)
            motor = family.motors()[joint.servo]
            readout = family.readout(joint.servo)
            if motor.compliance is None:  # Only the AX's recordings call for a bridge that partly coasts.
                servo["braking"] = 1.0
            gap = self.model.joint(f"{joint.name}/backlash")
            servo["gap_qpos"], servo["gap_dof"] = gap.qposadr[0], gap.dofadr[0]
            servo["tick"] = joint.direction * readout.position_step
            servo["centre"] = readout.centre + (joint.zero + unit.horn_offset[index]) / readout.position_step
            # The data sheet's figures are net of the gears' losses, so the motor itself gives more.
            servo["dry_friction"] = unit.dry_friction[index] * motor.stall_torque
            net = unit.strength[index] * motor.stall_torque
            efficiency = 1 - unit.drive_friction[index]
            servo["torque_per_volt"] = (net + servo["dry_friction"]) / efficiency / motor.voltage
            servo["back_emf"] = net / efficiency / (unit.speed[index] * motor.no_load_speed)
            servo["resistance"] = motor.voltage / motor.stall_current
            self.model.dof_armature[servo["rotor_dof"]] = unit.armature[index] * motor.armature

    def _weigh_links(self) -> None:
        model = self.model
        unit = self.unit
        torso = self._scene.torso
        scale = 1 + unit.limb_mass * np.random.default_rng(unit.number).standard_normal(model.nbody)
        scale[torso] = unit.torso_mass
        model.body_mass[:] *= scale
        model.body_inertia[:] *= scale[:, None]
        # A weight on an arm is placed with a ruler; nobody knows where the mass of a torso full of parts lies.
        if not unit.rig:
            model.body_ipos[torso] += unit.centre_of_mass_shift * (1.0 if self._scene.floating else 0.2)
        mujoco.mj_setConst(model, self.data)


def _on_this_floor(prop: Prop, unit: Unit) -> Prop:
    """Return a prop as it really rolls or slides on a unit's floor."""
    if prop.rolls:
        return prop.model_copy(update={"slowing": unit.ball_slowing * (prop.slowing / BALL.slowing)})
    return prop.model_copy(update={"grip": prop.grip * unit.floor_grip / _USUAL_GRIP})


def _add_table(spec: mujoco.MjSpec, height: float, half: float, unit: Unit) -> None:
    """Add a square top without legs, as hard and as rough as the unit's floor."""
    top = spec.worldbody.add_body(pos=[0, 0, height - half / 8])
    shape = top.add_geom(type=mujoco.mjtGeom.mjGEOM_BOX, size=[half, half, half / 8], contype=0, priority=1)
    shape.conaffinity, shape.friction[0], shape.solref = 1, unit.floor_grip, [unit.floor_softness, 1.0]


def _imperfect_spec(robot: Robot, unit: Unit) -> mujoco.MjSpec:
    """Give each servo a second hinge that moves freely within its backlash, and lay this unit's floor."""
    spec = load_spec(robot)
    spec.option.timestep = TIMESTEP
    spec.option.cone = mujoco.mjtCone.mjCONE_ELLIPTIC
    spec.option.impratio = 3.0
    spec.option.tolerance = 1e-6
    spec.option.jacobian = mujoco.mjtJacobian.mjJAC_SPARSE
    make_solid(spec, robot)
    to_model_units = math.degrees if spec.compiler.degree else float
    for joint, backlash in zip(robot.joints, unit.backlash, strict=True):
        rotor = spec.joint(joint.name)
        make_sticky(rotor, TIMESTEP)
        rotor.armature = 1e-3
        gap = rotor.parent.add_joint(name=f"{joint.name}/backlash", pos=rotor.pos, axis=rotor.axis)
        gap.limited = mujoco.mjtLimited.mjLIMITED_TRUE
        gap.range = np.array([-0.5, 0.5]) * to_model_units(backlash)
        gap.armature = 2e-4
        gap.frictionloss = 0.0
        gap.solref_limit = [2 * TIMESTEP, 1.0]
    if unit.rig:
        unit.rig.build_into(robot, spec, TIMESTEP)
    if unit.wear:
        unit.wear.build_into(robot, spec)
    if floor := spec.geom(FLOOR):
        floor.solref = [unit.floor_softness, 1.0]
    if robot.imu:
        spec.site(IMU).quat = rotations.from_rotation_vector(unit.imu_mounting)
    return spec
