"""The compiled steps of a `Simulation`: commands reach the servos, the servos push, and MuJoCo moves the robot."""

import math
from typing import NamedTuple

import numba
import numpy as np

from ukemi_core.types import Array
from ukemi_sim.jit import njit
from ukemi_sim.physics import hand, servos
from ukemi_sim.physics.batch import WHOLE_STATE, on_each_simulation, pointer_at
from ukemi_sim.physics.native import compiled, native
from ukemi_sim.physics.servos import GoalHistory

_part = njit(error_model="numpy", _nrt=False, forceinline=True)  # A call would copy each array's description.
_inlined = njit(inline="always")
_set_state = native("mj_setState", numba.intp, numba.intp, numba.intp, numba.int32)
_get_state = native("mj_getState", numba.intp, numba.intp, numba.intp, numba.int32)
_step_physics = native("mj_step")


class Layout(NamedTuple):
    """Where things stand in a simulation's state, and in MuJoCo's structures."""

    qpos: int
    """The column of the state at which it begins. So for the next two."""
    qvel: int
    applied_force: int
    friction_pointer: int
    """From `pointer_offsets`. So for the next."""
    sensor_pointer: int


class Drives(NamedTuple):
    """What compiled code knows of a batch. Arrays have shape (simulations, joints) unless stated."""

    step: float
    """[s]"""
    layout: Layout
    qpos_index: Array
    """Where each joint stands in `qpos`, shape (joints,)."""
    dof_index: Array
    """Where each stands in `qvel`, shape (joints,)."""
    axes: Array
    """Each joint's axis in the frame of its torque sensor, shape (joints, 3)."""
    servos: Array
    """Records of type `SERVO`."""
    tables: Array
    """The Gaussian processes, from `servo_figures`."""
    torso_torque: Array
    """As in `Dynamics`, or without any variant."""
    delay: Array
    """[s], shape (simulations,)."""
    encoder_offset: Array
    """[rad]"""
    state: Array
    """As in `OpenBatch`."""
    sensors: Array
    """Shape (simulations, sensor values)."""
    joint_torque: Array
    """As in `Transmission`."""
    friction_bound: Array
    """[N m], shape (simulations, nv)."""
    cursor: Array
    """The index of the command that was last in force, shape (simulations,)."""
    goal: Array
    """What the position controllers get, as true angles [rad]."""
    enabled: Array
    """The share of the step for which the torque is on, shape (simulations,)."""
    set_point: Array
    """Of the firmware's profile [rad]. Where it is not a number, it begins at the goal."""
    set_speed: Array
    """[rad/s]"""
    max_duty: Array
    """At the full torque limit."""
    duty: Array
    gaps: Array
    """Where each shaft is in its backlash [rad]."""
    tipping: Array
    """What `torso_torque` adds about the torso's x and y in this step [N m], shape (simulations, 2)."""


class Replayed(NamedTuple):
    """What a replay takes from its logs besides their commands. An array without any step is left out."""

    hand_targets: Array = np.zeros((0, 0, 7))
    """For `hand.steady`, shape (steps, sources, 7)."""
    hand_stiffness: float = 0.0
    efforts: Array = np.zeros((0, 0, 0))
    """Each joint's share of its torque limit, shape (steps, sources, joints)."""


class Record(NamedTuple):
    """What is noted after each step. Arrays have shape (simulations, steps, columns), and get the first columns."""

    qpos: Array
    qvel: Array
    sensors: Array
    duty: Array

    @classmethod
    def empty(cls, count: int, steps: int, qpos: int = 0, qvel: int = 0, sensors: int = 0, duty: int = 0) -> "Record":
        """Make room for so many simulations and steps, and so many columns of each quantity."""
        return cls(*(np.zeros((count, steps, columns)) for columns in (qpos, qvel, sensors, duty)))


class Stretch(NamedTuple):
    """Some steps of a batch."""

    drives: Drives
    commands: GoalHistory
    replayed: Replayed
    record: Record
    time: float
    """At which the first begins [s]."""
    steps: Array
    """How many each simulation takes, shape (simulations,)."""


@_inlined
def _coordinates(drives: Drives, sim: int) -> tuple[Array, Array, Array]:
    """Return views that begin with one simulation's qpos, qvel and applied forces."""
    row = drives.state[sim]
    return row[drives.layout.qpos :], row[drives.layout.qvel :], row[drives.layout.applied_force :]


@_part
def _follow(drives: Drives, commands: GoalHistory, sim: int, time: float) -> None:
    """Set the goals that are in force during the step that begins at a time [s], after the delay and the profile."""
    source = commands.source[sim]
    start = time - drives.delay[sim]
    old, new, share = servos.in_force(commands.time[source], drives.cursor[sim], start, drives.step)
    drives.cursor[sim] = old
    drives.enabled[sim] = (1 - share) * commands.enabled[source, old] + share * commands.enabled[source, new]
    for joint in range(len(drives.dof_index)):
        blended = (1 - share) * commands.goal[source, old, joint] + share * commands.goal[source, new, joint]
        goal = blended + drives.encoder_offset[sim, joint]
        set_point = goal if math.isnan(drives.set_point[sim, joint]) else drives.set_point[sim, joint]
        drives.set_point[sim, joint], drives.set_speed[sim, joint], drives.goal[sim, joint] = servos.profiled(
            drives.servos[sim, joint], goal, set_point, drives.set_speed[sim, joint], drives.step
        )


@_part
def _drive(drives: Drives, sim: int) -> None:
    """Set the servos' torque and friction for one step, slide their backlash, and add what tips the torso."""
    qpos, qvel, applied_force = _coordinates(drives, sim)
    joints = len(drives.dof_index)
    joint_torque = drives.joint_torque[sim, -3 * joints :]
    for joint in range(joints):
        servo = drives.servos[sim, joint]
        dof = drives.dof_index[joint]
        angle = qpos[drives.qpos_index[joint]]
        load = 0.0
        for axis in range(3):
            load -= joint_torque[3 * joint + axis] * drives.axes[joint, axis]
        drives.duty[sim, joint], applied_force[dof], drives.friction_bound[sim, dof] = servos.corrected(
            servo, drives.tables, drives.goal[sim, joint], angle, qvel[dof], load, drives.enabled[sim], 1.0
        )
        gap = servos.slid(servo, drives.gaps[sim, joint], load, drives.step)
        qpos[drives.qpos_index[joint]] += gap - drives.gaps[sim, joint]
        drives.gaps[sim, joint] = gap

    if len(drives.torso_torque):
        tables = drives.torso_torque[sim % len(drives.torso_torque)]
        w, x, y, z = qpos[3], qpos[4], qpos[5], qpos[6]
        drives.tipping[sim, 0] = -_tabulated(tables[1], 2 * (y * z + w * x))  # About x raises y of the up direction.
        drives.tipping[sim, 1] = _tabulated(tables[0], 2 * (x * z - w * y))  # About y lowers x.
        applied_force[3] += drives.tipping[sim, 0]
        applied_force[4] += drives.tipping[sim, 1]


@_inlined
def _tabulated(table: Array, value: float) -> float:
    """Interpolate a table that spans -1 to 1."""
    cells = len(table) - 1
    place = (value + 1) / 2 * cells
    cell = min(max(int(place), 0), cells - 1)
    return table[cell] + (place - cell) * (table[cell + 1] - table[cell])


@_part
def _apply_logs(drives: Drives, replayed: Replayed, source: int, sim: int, step: int) -> None:
    """Steady the torso and soften the servos, as the log at the index `source` has it in a step."""
    if len(replayed.hand_targets):
        qpos, qvel, applied_force = _coordinates(drives, sim)
        hand.steady_torso(qpos, qvel, replayed.hand_targets[step, source], replayed.hand_stiffness, applied_force)
    if len(replayed.efforts):
        for joint in range(len(drives.dof_index)):
            drives.servos[sim, joint].max_duty = drives.max_duty[sim, joint] * replayed.efforts[step, source, joint]


@_inlined
def _copy(source: Array, target: Array) -> None:
    for index in range(len(target)):
        target[index] = source[index]


@_part
def _note(drives: Drives, record: Record, sim: int, step: int) -> None:
    qpos, qvel, _ = _coordinates(drives, sim)
    _copy(qpos, record.qpos[sim, step])
    _copy(qvel, record.qvel[sim, step])
    _copy(drives.sensors[sim], record.sensors[sim, step])
    _copy(drives.duty[sim], record.duty[sim, step])


@compiled
def _advance_one(model: int, data: int, sim: int, stretch: Stretch) -> None:
    """Take all steps of one simulation, on the `mjModel` and `mjData` of the thread that calls this."""
    drives = stretch.drives
    friction_bound = pointer_at(model + drives.layout.friction_pointer)
    sensors = pointer_at(data + drives.layout.sensor_pointer)
    row = drives.state[sim].ctypes.data
    _, _, applied_force = _coordinates(drives, sim)
    time = stretch.time
    for step in range(stretch.steps[sim]):
        _apply_logs(drives, stretch.replayed, stretch.commands.source[sim], sim, step)
        _follow(drives, stretch.commands, sim, time)
        _drive(drives, sim)
        for dof in range(drives.friction_bound.shape[1]):
            friction_bound[dof] = drives.friction_bound[sim, dof]
        _set_state(model, data, row, WHOLE_STATE)
        _step_physics(model, data)
        _get_state(model, data, row, WHOLE_STATE)
        _copy(sensors, drives.sensors[sim])
        if len(drives.torso_torque):
            applied_force[3] -= drives.tipping[sim, 0]
            applied_force[4] -= drives.tipping[sim, 1]
        _note(drives, stretch.record, sim, step)
        time += drives.step


_advance_each = on_each_simulation(_advance_one)


@compiled
def advance(batch: int, ids: Array, stretch: Stretch) -> int:
    """The kernel for `OpenBatch.apply` that takes a whole stretch without returning to Python."""
    return _advance_each(batch, ids, stretch)


# Where Python must act within a step, a `Simulation` calls the same parts for all simulations in turn.


@compiled
def apply_logs(drives: Drives, replayed: Replayed, sources: Array, step: int) -> None:
    """Steady the torsos and soften the servos for one step. `sources` is each simulation's log."""
    for sim in range(len(sources)):
        _apply_logs(drives, replayed, sources[sim], sim, step)


@compiled
def follow(drives: Drives, commands: GoalHistory, time: float) -> None:
    """Set `drives.goal` and `drives.enabled` for the step that begins at a time [s]."""
    for sim in range(len(drives.state)):
        _follow(drives, commands, sim, time)


@compiled
def drive(drives: Drives) -> None:
    """Set the forces and friction for one step. The caller must take `drives.tipping` out of the forces after it."""
    for sim in range(len(drives.state)):
        _drive(drives, sim)
