"""A walking robot as a trainee. It is judged by what it senses, on several copies drawn from its bias."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from ukemi_control.controllers.coached import feedback_channels, phase_ends, tilt
from ukemi_control.policy import Policy
from ukemi_control.representations.routine import DIALS, Gauge, Mixer, Routine
from ukemi_control.tasks import Outcome
from ukemi_control.tasks.skill import GLANCE, readings
from ukemi_core import rotations
from ukemi_core.errors import InputError
from ukemi_core.files import PathLike
from ukemi_core.robot import Robot
from ukemi_core.types import Array
from ukemi_sim.bias import Bias, load_bias
from ukemi_sim.coaching import survey
from ukemi_sim.coaching.lesson import Lesson
from ukemi_sim.coaching.rigs import Rigs
from ukemi_sim.coaching.robot_figure import robot_figure
from ukemi_sim.coaching.survey import ANGLES, BACKWARD, COM, FORWARD, JOINTS, VELOCITY, Attempts
from ukemi_sim.coaching.trainee import Showing, Simulator, Trainee
from ukemi_sim.physics.dynamics import NOMINAL, Dynamics
from ukemi_sim.physics.rollout import Rollouts
from ukemi_sim.report.drawing import body_drawing

_COPIES = 4
_OFFSET = 0.15  # What a push adds at most to the goal of the joint with the longest lever [rad].
_GAIN, _RATE_GAIN = 0.6, 0.06  # Of that joint's goal by the tilt, and by its rate [s].


class RobotTrainee(Trainee):
    """A robot, on a bias or else on its prior. The seed picks the copies."""

    feels_contact = False
    boldness = 0.5
    reluctance = 2.0
    patience = 10

    def __init__(self, robot: Robot, bias: Bias | PathLike | None, seed: int) -> None:
        self.robot = robot
        self.name = self.robot.name
        self.figure = robot_figure(self.robot)
        self.shown = {"tilt": ("°", math.pi / 180)}
        self.poses = {name.lower(): self.robot.pose(name) for name in self.robot.poses}
        belief = Bias.prior(self.robot) if bias is None else load_bias(bias)
        self.robot.check_made_for(belief.robot, belief.joints, "The bias")
        belief.check_fits(self.robot, "The bias")
        self._rollouts = Rollouts(self.robot, belief.voltage, belief.read_ages, readings=belief.readings)
        self._copies = belief.sample(_COPIES, np.random.default_rng(seed))
        self._seed = seed
        self._typical = NOMINAL if bias is None else belief.dynamics()

    def simulators(self, lesson: Lesson, phases: int) -> Sequence[Simulator]:
        return [partial(self._attempt, lesson, phases, self._copies)]

    def before(self, lesson: Lesson, phase: int) -> Array:
        """Where the robot falls before that, the correction builds on the phase's pose."""
        attempt = self._attempt(lesson, phase + 1, self._typical, lesson.values[None])
        return attempt.rows[0, phase] if attempt.phase[0] > phase else self._still(lesson, phase)[1]

    def show(self, lesson: Lesson) -> Showing:
        outcome = self._run(lesson, len(lesson.phases), self._typical, lesson.values[None])
        assert outcome.orientation_torso_in_world is not None
        ticks = np.flatnonzero(outcome.time <= outcome.fall_time[0])
        scene = self._rollouts.scene
        orientations = outcome.orientation_torso_in_world[0, ticks]
        phases = np.searchsorted(phase_ends(lesson.routine()), outcome.time[ticks]).clip(0, len(lesson.phases) - 1)
        qpos = np.array([scene.place(*state) for state in zip(outcome.position[0, ticks], orientations, strict=True)])
        for row, pose, orientation, phase in zip(qpos, outcome.position[0], orientations, phases, strict=False):
            row[:2] = self.figure.row(pose, Rigs(lesson, self, phase).support, orientation)[:2]
        playback = body_drawing(scene.model, outcome.time[ticks], qpos) | {"phase": phases.tolist()}
        playback["camera"] = {"azimuth": -0.5, "elevation": 0.15}
        figures = {"tilt": float(rotations.tilt_between(orientations[0], orientations[-1]))}
        return Showing(self._surveyed(lesson, outcome, lesson.values[None], len(lesson.phases)), figures, playback)

    def policy(self, lesson: Lesson) -> Policy:
        routine = self._routine(lesson, len(lesson.phases)).model_copy(update={"gauges": self._gauges(lesson)})
        return self._policy(routine, lesson.values)

    def push(self, rigs: Rigs, limb: Sequence[str], pull: bool, sideways: bool, twist: int) -> None:
        if twist or any("hand" in site for site in limb):
            raise InputError(f"{self.name} can push with its feet alone, and not about the vertical. Leave this out.")
        levers = self._levers(rigs, limb)
        for axis in (2, 0, 1)[: 2 + sideways]:
            name = f"push {('forward', 'left', 'up')[axis]}"
            offsets = levers[:, axis] * _OFFSET
            rigs.dial(f"{' and '.join(limb)} {name}", dict(zip(self.figure.joints, offsets, strict=True)))

    def balance(self, rigs: Rigs) -> None:
        levers = self._levers(rigs, rigs.support)
        joints = self.figure.joints
        for signal, lever in (("roll", levers[:, 1]), ("pitch", -levers[:, 0])):
            for name, gain in ((signal, _GAIN), (f"{signal}_rate", _RATE_GAIN)):
                gains = {f"{name}:{joint}": gain * one for joint, one in zip(joints, lever, strict=True) if one}
                rigs.set({channel: value / 3 for channel, value in gains.items()})
                rigs.dial(f"balance {name}", gains)

    def _levers(self, rigs: Rigs, feet: Sequence[str]) -> Array:
        """The transposed Jacobian of the centre of mass for the legs of some feet, at most 1, shape (joints, 3)."""
        levers = np.zeros((len(self.figure.joints), 3))
        for foot in feet:
            leg = self.figure.groups[f"{foot[:2]}leg"]
            levers[leg] = self.figure.levers(rigs.pose, [foot])[leg]
        return np.round(levers / np.abs(levers[:, :2]).max(), 3)

    def _policy(self, routine: Routine, values: Array) -> Policy:
        return Policy(
            robot=self.name,
            joints=self.robot.joint_names,
            task="skill",
            controller="coached",
            parameters=dict(zip(DIALS, values.tolist(), strict=False)),
            settings={"routine": routine.model_dump(mode="json", exclude_defaults=True)},
        )

    def _routine(self, lesson: Lesson, phases: int) -> Routine:
        """Return the first phases, each with the tilt at which its pose stands. Later dials keep their places."""
        for phase in range(phases):
            rigs = Rigs(lesson, self, phase)
            tilted = self._tilt(rigs.pose, rigs.support) - self._tilt(lesson.start, ("l_foot", "r_foot"))
            lesson = lesson.with_channels(phase, dict(zip(("roll", "pitch"), tilted, strict=True)))
        idle = {"phase": 0, "effect": {}}
        dials = tuple(dial if dial.phase < phases else dial.model_copy(update=idle) for dial in lesson.dials)
        return lesson.routine().model_copy(update={"phases": lesson.phases[:phases], "dials": dials})

    def _tilt(self, pose: Array, support: Sequence[str]) -> Array:
        return tilt(self.figure.level(pose, support))

    def _run(self, lesson: Lesson, phases: int, copies: Dynamics, dials: Array) -> Outcome:
        policy = self._policy(self._routine(lesson, phases), lesson.values)
        return self._rollouts.run(policy, copies, dict(zip(DIALS, dials.T, strict=False)), seed=self._seed)

    def _attempt(self, lesson: Lesson, phases: int, copies: Dynamics, dials: Array) -> Attempts:
        outcome = self._run(lesson, phases, copies, dials)
        return self._surveyed(lesson, outcome, np.repeat(dials, copies.count, axis=0), phases)

    def _surveyed(self, lesson: Lesson, outcome: Outcome, dials: Array, phases: int) -> Attempts:
        routine = self._routine(lesson, phases)
        count = len(self.figure.joints)
        attempts = survey.blank(len(dials), phases, count)
        sensed = readings(routine, outcome)
        ends = phase_ends(routine)
        for phase in range(phases):
            measure = self._measure(lesson, phase)
            attempts.rows[:, phase] = [measure(own) for own in sensed[:, phase]]
        attempts.rows[..., JOINTS + count :] = self._mixed(lesson, dials)[:, :phases, count : 2 * count]
        attempts.phase[:] = np.searchsorted(ends, outcome.fall_time)
        attempts.way[:] = np.where(sensed[:, -1, 0, -1] > 0, FORWARD, BACKWARD)
        attempts.way[np.abs(sensed[:, -1, 0, -2]) > np.abs(sensed[:, -1, 0, -1])] = survey.SIDEWAYS
        attempts.shortfall[:] = np.where(outcome.fell, 1 - np.minimum(outcome.fall_time / ends[-1], 1), 0.0)
        return attempts

    def _mixed(self, lesson: Lesson, dials: Array) -> Array:
        return Mixer(lesson.routine(), self.figure.joints, feedback_channels(self.figure.joints)).mix(dials)

    def _measure(self, lesson: Lesson, phase: int) -> "partial[Array]":
        start = self._tilt(lesson.start, ("l_foot", "r_foot"))
        return partial(self._row, Rigs(lesson, self, phase).support, start)

    def _row(self, support: Sequence[str], start: Array, sensed: Array) -> Array:
        """Survey a phase's end from its `readings`, shape (2, joints + 2). The support is taken not to have moved."""
        rows = []
        for own in sensed:
            roll, pitch = (own[-2:] + start) / 2
            about_x, about_y = np.array(
                [[math.cos(roll), math.sin(roll), 0, 0], [math.cos(pitch), 0, math.sin(pitch), 0]]
            )
            rows.append(self.figure.row(own[:-2], support, rotations.multiply(about_y, about_x)))
        rates = (rows[0] - rows[1]) / GLANCE
        rows[0][VELOCITY : VELOCITY + 3] = rates[COM : COM + 3]
        rows[0][survey.SPIN : survey.SPIN + 3] = rates[ANGLES : ANGLES + 3] * self.figure.inertia
        return rows[0]

    def _still(self, lesson: Lesson, phase: int) -> tuple[Array, Array]:
        """Return the readings and the survey of a robot that holds a phase's goals exactly."""
        count = len(self.figure.joints)
        support = Rigs(lesson, self, phase).support
        channels = self._mixed(lesson, lesson.values[None])[0, phase]
        tilted = self._tilt(channels[:count], support) - self._tilt(lesson.start, ("l_foot", "r_foot"))
        sensed = np.tile(np.append(channels[:count], tilted), (2, 1))
        return sensed, np.append(self._measure(lesson, phase)(sensed)[: JOINTS + count], channels[count : 2 * count])

    def _gauges(self, lesson: Lesson) -> tuple[Gauge, ...]:
        """Linearise the goals about the phases' poses, so that the robot can score itself without a model."""
        gauges = []
        known = JOINTS + len(self.figure.joints)
        for goal in (goal for goal in lesson.goals if goal.weights[:, :known].any()):
            (sensed, row) = self._still(lesson, goal.phase)
            measure = self._measure(lesson, goal.phase)
            steps = 1e-4 * np.eye(sensed.size).reshape(-1, *sensed.shape)
            changes = [goal.residual(measure(sensed + step), lesson.chosen) for step in steps]
            slopes = np.round((changes - goal.residual(row, lesson.chosen)).T / 1e-4, 3) + 0.0
            offset = np.round(goal.residual(row, lesson.chosen) - slopes @ sensed.ravel(), 4)
            gauges.append(goal.gauge(offset, slopes))
        return tuple(gauges)
