"""The method `pulses`: a robot's joint learns its models from random moves in the corrected simulator."""

import math

import numpy as np

from ukemi_control.controllers.pulser import LONGEST, SHORTEST, PulsesPlan, command_for, moves_of
from ukemi_control.policy import Policy
from ukemi_control.pulses.models import ModelsFile
from ukemi_control.pulses.pattern import BRIEF, TAIL, decode
from ukemi_control.runtime.pipeline import Pipeline
from ukemi_core.robot import Robot
from ukemi_core.types import Array, Progress
from ukemi_sim.bias import Bias
from ukemi_sim.physics.dynamics import NOMINAL, motor_of
from ukemi_sim.physics.playback import interpolate
from ukemi_sim.physics.simulated_robot import SensorErrors, SimulatedRobot
from ukemi_sim.physics.simulation import Simulation, build_scene, link_inertia
from ukemi_sim.pulses.learning import PractisedMoves, learn_mode

PAUSE = 0.5
"""Between the pulses, as a share of their span. With it, a move is close to the cubic that `track` asks for."""
MOVES, ITERATIONS = 800, 600
"""For each kind of pulses."""

_SCALES = np.array([0.005, 0.2, 0.005])  # A joint that sticks and slips makes its last speed a matter of chance.
_FASTEST = 0.45  # A move's mean speed, as a share of the servo's at no load.
_UNEVEN = 0.01  # How far the first pulse's share may lie from a half. Every move is from rest to rest.
_SPARE = 1.1  # Practice goes this far beyond the moves that are allowed.


class SimulatedJoint:
    """A robot's joint in the simulator, at a bias's mean or else as described."""

    def __init__(self, robot: Robot, bias: Bias | None) -> None:
        self._robot = robot
        self._scene = build_scene(robot)
        joint = robot.joints[0]
        self._dynamics, self._voltage = (bias.dynamics(), bias.voltage) if bias else (NOMINAL, robot.voltage)
        motor = motor_of(joint.servo)
        self.delay = float(self._dynamics["delay"][0])
        rotor = self._dynamics[f"{motor.drive_train}.armature"][0] * motor.armature
        self.inertia = float(link_inertia(self._scene)[0] * self._dynamics["mass"][0] + rotor)
        self.fastest = _FASTEST * min(motor.no_load_speed * self._voltage / motor.voltage, joint.max_speed)

    def practise(self, brief: bool, count: int, random: np.random.Generator) -> PractisedMoves:
        """Make random moves, of which the short and the small are the most frequent."""
        least, most = (SHORTEST / _SPARE, BRIEF) if brief else (BRIEF, LONGEST * _SPARE)
        durations = least * (most / least) ** random.random(count)
        (lowest, highest) = self._robot.joints[0].limits
        sizes = random.uniform(-1, 1, count) * random.uniform(0.3, 1, count) ** 0.5
        reach = sizes * np.minimum(_SPARE * self.fastest * durations, highest - lowest)
        goals = random.uniform(lowest - np.minimum(reach, 0), highest - np.maximum(reach, 0))
        controls = np.column_stack([reach, 0.5 + random.uniform(-_UNEVEN, _UNEVEN, count), durations - TAIL])
        return PractisedMoves(controls, *self._outcomes(controls, brief, goals))

    def _outcomes(self, controls: Array, brief: bool, goals: Array) -> tuple[Array, Array]:
        """Return where the joint rested under some goals [rad], and its moves from there, read after the delay."""
        robot = self._robot
        count = len(goals)
        simulation = Simulation(self._scene, self._dynamics, [robot] * count, [self._voltage] * count)
        simulation.start(np.array([self._scene.place(goal) for goal in goals[:, None]]))
        durations = controls[:, 2] + TAIL
        ticks = math.ceil((durations.max() + self.delay) * robot.rate) + 2
        simulated = SimulatedRobot(simulation, goals[:, None], ticks, SensorErrors(read_ages=np.zeros(1)))
        pipeline = Pipeline(robot)
        simulated.hand_to(pipeline)
        origins = simulation.position()[:, 0]
        pattern = decode(controls, brief, PAUSE, origins, np.zeros(count))
        history = np.empty((count, ticks, 2))
        for tick in range(ticks):
            history[:, tick] = np.hstack([simulation.position(), simulation.qvel])
            observation = pipeline.estimate(simulated.read())
            command = command_for(pattern, np.full(count, observation.time), self.inertia)
            simulated.write(pipeline.actuate(observation, command))
        angles, speeds = interpolate(history, (durations + self.delay)[:, None, None] * robot.rate)[:, 0].T
        return origins, np.column_stack([angles - origins, speeds, durations])


def design_pulses(robot: Robot, start: Policy, bias: Bias | None, seed: int, progress: Progress) -> Policy:
    """Learn the models. They serve any motion that the joint can make. This is a `Design`."""
    moves_of(robot, start.settings)
    bench = SimulatedJoint(robot, bias)
    random = np.random.default_rng(seed)
    modes = {}
    for name, brief in (("heights", True), ("widths", False)):
        progress(f"Planning: learning from {MOVES} moves with pulses of two {name}")
        modes[name] = learn_mode(bench.practise(brief, MOVES, random), _SCALES, ITERATIONS, random)
    plan = PulsesPlan(inertia=bench.inertia, fastest=bench.fastest, models=ModelsFile(pause=PAUSE, **modes))
    policy = start.model_copy(update={"controller": "pulser", "parameters": {}, "plan": plan.model_dump(mode="json")})
    return policy.with_parameters({"lead": min(bench.delay, 0.06)})
