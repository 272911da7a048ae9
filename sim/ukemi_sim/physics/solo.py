"""Replaying each servo on its own, under the load that it met in one replay of the whole robot.

With the same dynamics that gives the same angles, and it is a hundred times as fast as MuJoCo. With other servos it is
a good guess, since their loads would change only a little. So a fit can try thousands of servos for each real replay.
"""

import itertools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from ukemi_core.types import Array
from ukemi_sim.physics import servos
from ukemi_sim.physics.dynamics import Dynamics
from ukemi_sim.physics.native import compiled
from ukemi_sim.physics.playback import Playback, Played, interpolate
from ukemi_sim.physics.servos import GoalHistory
from ukemi_sim.physics.simulation import link_inertia
from ukemi_sim.threads import even_slices, in_threads, thread_count

_FEWEST_VARIANTS = 4  # That are worth a thread.
_STATE_SIZE = 5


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
        self.played, self.traces = playback.trace(dynamics)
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
        delays = np.ascontiguousarray(dynamics["delay"])

        def turn(job: tuple[int, slice]) -> Array:
            index, variants = job
            log = logs[index]
            torque = self._outer_torques[index]
            effort = np.ones(torque.shape) if efforts is None else np.ascontiguousarray(efforts[: len(torque), index])
            history = np.empty((len(delays[variants]), len(torque) + 1, torque.shape[1]))
            history[:, 0] = log.position[0]
            commands = self._commands._replace(source=np.array([index]))
            load = torque, self._inertia, effort
            states = np.zeros((len(history), torque.shape[1], _STATE_SIZE))
            states[..., 0] = log.velocity[0]
            _turn(figures[index, variants], tables, commands, delays[variants], load, states, self.timestep, history)
            read_steps = (log.time[:, None] - log.age) / self.timestep
            return interpolate(history, read_steps[None])

        pieces = even_slices(dynamics.count, min(thread_count(), math.ceil(dynamics.count / _FEWEST_VARIANTS)))
        turned = in_threads(turn, list(itertools.product(range(len(logs)), pieces)))
        return [np.concatenate(turned[first : first + len(pieces)]) for first in range(0, len(turned), len(pieces))]


@compiled
def _turn(
    figures: Array,
    tables: Any,
    commands: GoalHistory,
    delays: Array,
    load: tuple[Array, Array, Array],
    states: Array,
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
        states: Each servo's speed [rad/s], load [N m], place in its backlash [rad], set point [rad] and that point's
            speed [rad/s], shape (variants, joints, 5). They are updated.
        step: The physics step [s].
        history: Holds the first angles, and receives the others [rad], shape (variants, steps + 1, joints).
    """
    torque, inertia, effort = load
    times = commands.time[commands.source[0]]
    goals = commands.goal[commands.source[0]]
    torque_on = commands.enabled[commands.source[0]]
    for variant in range(len(figures)):
        old = 0
        for index in range(len(torque)):
            old, new, share = servos.in_force(times, old, index * step - delays[variant], step)
            enabled = (1 - share) * torque_on[old] + share * torque_on[new]
            for joint in range(len(inertia)):
                servo = figures[variant, joint]
                state = states[variant, joint]
                goal = (1 - share) * goals[old, joint] + share * goals[new, joint]
                set_point = state[3] if index else goals[0, joint]
                state[3], state[4], goal = servos.profiled(servo, goal, set_point, state[4], step)
                before = history[variant, index, joint], state[0], state[1], state[2]
                link = torque[index, joint], inertia[joint]
                history[variant, index + 1, joint], state[0], state[1], state[2] = servos.turned(
                    servo, tables, goal, enabled, effort[index, joint], before, link, step
                )
