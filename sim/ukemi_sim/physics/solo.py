"""Replaying each servo on its own, under the load that it met in one replay of the whole robot.

With the same dynamics that gives the same angles, and it is a hundred times as fast as MuJoCo. With other servos it is
a good guess, since their loads would change only a little. So a fit can try thousands of servos for each real replay.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ukemi_core.types import Array
from ukemi_sim.jit import njit
from ukemi_sim.physics import servos
from ukemi_sim.physics.dynamics import Dynamics
from ukemi_sim.physics.playback import Playback, Played, interpolate
from ukemi_sim.physics.servos import GoalHistory
from ukemi_sim.physics.simulation import Simulation, link_inertia


@dataclass(frozen=True, kw_only=True)
class ServoTrace:
    """What the servos went through in the replay of one log. Arrays have shape (steps, joints)."""

    angle: Array
    """As the encoders show it [rad]."""
    duty: Array
    speed: Array
    """[rad/s]"""
    load: Array
    """The torque that the link puts on the gears [N m]."""


class SoloPlayback:
    """Stands in for a `Playback` near one variant of the dynamics. It feels only the delay and the servos.

    Args:
        playback: The logs, of a robot that has a servo in each joint.
        dynamics: The variant.

    Attributes:
        played: Each log as the whole robot plays it with that variant.
        traces: For each log.
    """

    def __init__(self, playback: Playback, dynamics: Dynamics) -> None:
        self.logs = playback.logs
        self.timestep = playback.timestep
        self._playback = playback
        scene = playback.scene
        steps = []

        def note(simulation: Simulation) -> None:
            speed = simulation.qvel[:, scene.dofs]
            steps.append(np.array([simulation.position(), simulation.duty, speed, simulation.load()]))

        self.played = playback.watch(dynamics, note)
        angle, duty, speed, load = np.transpose(steps, (1, 2, 0, 3))
        self.traces = [
            ServoTrace(angle=angle[log, :end], duty=duty[log, :end], speed=speed[log, :end], load=load[log, :end])
            for log, end in enumerate(playback.lengths)
        ]
        self._inertia = (scene.model.dof_M0 - scene.model.dof_armature)[scene.dofs]
        self._commands = playback.commands(np.arange(len(self.logs)))
        self._outer_torques = [self._outer_torque(index) for index in range(len(self.logs))]
        alone = self._positions(dynamics)
        self._mismatches = [played.position - position for played, position in zip(self.played, alone, strict=True)]

    def play(self, dynamics: Dynamics, shortcut: bool = True) -> list[Played]:
        """Do as `Playback.play`. All but the joints' angles stay as they were in the replay of the whole robot."""
        results = []
        for played, position, mismatch in zip(self.played, self._positions(dynamics), self._mismatches, strict=True):
            tilt_error = None if played.tilt_error is None else played.tilt_error.repeat(dynamics.count, axis=0)
            distance = played.distance.repeat(dynamics.count)
            results.append(replace(played, position=position + mismatch, tilt_error=tilt_error, distance=distance))
        return results

    def _outer_torque(self, index: int) -> Array:
        """Return the load less what the links' own acceleration adds to it [N m], shape (steps, joints)."""
        trace = self.traces[index]
        acceleration = np.diff(trace.speed, axis=0, prepend=self.logs[index].velocity[:1]) / self.timestep
        return np.ascontiguousarray(trace.load + self._inertia * acceleration)

    def _positions(self, dynamics: Dynamics) -> list[Array]:
        """Return for each log the angles when they were read [rad], shape (variants, ticks, joints)."""
        logs = self.logs
        efforts = self._playback.efforts
        figures, tables = servos.servo_figures([log.robot for log in logs], [log.voltage for log in logs], dynamics)
        servos.limit_damping(figures, link_inertia(self._playback.scene), self.timestep)
        positions = []
        for index, log in enumerate(logs):
            torque = self._outer_torques[index]
            effort = np.ones(torque.shape) if efforts is None else np.ascontiguousarray(efforts[: len(torque), index])
            history = np.empty((dynamics.count, len(torque) + 1, torque.shape[1]))
            history[:, 0] = log.position[0]
            commands = self._commands._replace(source=np.array([index]))
            load = torque, self._inertia, effort
            _turn(
                figures[index],
                tables,
                commands,
                dynamics["delay"],
                load,
                log.velocity[0].copy(),
                self.timestep,
                history,
            )
            read_steps = (log.time[:, None] - log.age) / self.timestep
            positions.append(interpolate(history, read_steps[None]))
        return positions


@njit(nogil=True)
def _turn(
    figures: Array,
    tables: Any,
    commands: GoalHistory,
    delays: Array,
    load: tuple[Array, Array, Array],
    first_speed: Array,
    step: float,
    history: Array,
) -> None:
    """Simulate servos that each turn an inertia under a given torque.

    Args:
        figures: Records of type `SERVO`, shape (variants, joints).
        tables: The Gaussian processes, from `servo_figures`.
        commands: What was sent, and when. All variants follow its first source.
        delays: [s], shape (variants,).
        load: The torque [N m], shape (steps, joints); the links' inertia [kg m²], shape (joints,); and the share of
            the torque limit that is allowed, shape (steps, joints).
        first_speed: [rad/s], shape (joints,).
        step: The physics step [s].
        history: Holds the first angles, and receives the others [rad], shape (variants, steps + 1, joints).
    """
    torque, inertia, effort = load
    times = commands.time[commands.source[0]]
    goals = commands.goal[commands.source[0]]
    torque_on = commands.enabled[commands.source[0]]
    for variant in range(len(figures)):
        speed = first_speed.copy()
        gear_load = np.zeros(len(speed))
        gap = np.zeros(len(speed))
        set_point = goals[0].copy()
        set_speed = np.zeros(len(speed))
        old = 0
        for index in range(len(torque)):
            old, new, share = servos.in_force(times, old, index * step - delays[variant], step)
            enabled = (1 - share) * torque_on[old] + share * torque_on[new]
            for joint in range(len(speed)):
                servo = figures[variant, joint]
                goal = (1 - share) * goals[old, joint] + share * goals[new, joint]
                set_point[joint], set_speed[joint], goal = servos.profiled(
                    servo, goal, set_point[joint], set_speed[joint], step
                )
                state = history[variant, index, joint], speed[joint], gear_load[joint], gap[joint]
                link = torque[index, joint], inertia[joint]
                history[variant, index + 1, joint], speed[joint], gear_load[joint], gap[joint] = servos.turned(
                    servo, tables, goal, enabled, effort[index, joint], state, link, step
                )
