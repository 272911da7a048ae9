"""What the control loop computes in one tick of a Bioloid's walk, beside a plain SDK cycle."""

import math
import os
import tempfile
import time
import tty
from collections.abc import Iterator
from multiprocessing.connection import Connection
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from benchmarks.common import Check, Result, beside
from benchmarks.cores import on_one_core
from benchmarks.peers import sdk
from benchmarks.robots import in_lockstep
from ukemi_control.loop import ControlLoop
from ukemi_control.policy import Policy
from ukemi_control.tasks import Walk
from ukemi_core.robot import Robot, load_robot
from ukemi_core.trial import Header, Recorder, load_trial
from ukemi_dynamixel.chain import Chain

_READ = 2  # The instruction of protocol 1.0.


class _Tape:
    """Stands in front of a chain or its clock, and keeps every answer that it gives."""

    def __init__(self, source: Any) -> None:
        self._source = source
        self.answers: dict[str, list[Any]] = {}

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._source, name)

        def taped(*arguments: Any) -> Any:
            # The loop's checkpoint reads the clock, and a replayed chain would not call it.
            answer = found(*(argument for argument in arguments if not callable(argument)))
            self.answers.setdefault(name, []).append(answer)
            return answer

        return taped if callable(found) else found

    def replayed(self, **attributes: Any) -> Any:
        """Return something that gives the same answers again, at once."""

        def method(answers: Iterator[Any]) -> Any:
            return lambda *_: next(answers)

        return SimpleNamespace(**{name: method(iter(own)) for name, own in self.answers.items()}, **attributes)


def _walk(devices: Any, policy: Policy, duration: float, path: Path) -> tuple[float, float]:
    """Walk, guarded and recorded. Return the wall time and the CPU time of all threads, from the gait's start [s]."""
    robot = devices.robot
    gait = policy.build(devices.robot)
    reset = gait.reset
    began = []

    def timed_reset(observation: Any) -> None:
        began.extend([time.perf_counter(), time.process_time()])
        reset(observation)

    gait.reset = timed_reset  # type: ignore[method-assign]
    with Recorder(path, Header(robot=robot)) as recorder:
        if ControlLoop(devices).run(gait, duration, recorder):
            raise RuntimeError("The robot fell, so its ticks are not those of a walk. Try another seed.")
    return time.perf_counter() - began[0], time.process_time() - began[1]


def _respond(core: int, line: Connection) -> None:
    """Answer every read at once with zeros."""
    os.sched_setaffinity(0, [core])
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    replies = [bytes([255, 255, device, 8, *[0] * 7, ~(device + 8) & 255]) for device in range(254)]
    line.send(os.ttyname(theirs))
    pending = b""
    while True:
        pending += os.read(ours, 4096)
        while len(pending) > 4 and len(pending) >= 4 + pending[3]:
            if pending[4] == _READ:
                os.write(ours, replies[pending[2]])
            pending = pending[4 + pending[3] :]


def _sdk_cycle(robot: Robot, core: int, cycles: int) -> float:
    """Return the median time of a sync write and a read of each servo [s]."""
    with beside(_respond, core) as responder, sdk(robot, responder.recv()) as cycle:
        stamps = [time.perf_counter() for _ in range(cycles) if cycle()]
    return float(np.median(np.diff(stamps)))


def measure(result: Result, seed: int, quick: bool) -> None:
    """The loop walks a virtual unit once. It then gets the same readings again, with no bus and no waiting.

    The way to the rest pose and the closing of the trial are charged to the walk's ticks.
    """
    robot = load_robot()
    (duration, rounds, cycles) = (1.0, 1, 20) if quick else (40.0, 7, 1000)
    policy = Walk().first_policy(robot)
    found = []
    with on_one_core() as other_core, tempfile.TemporaryDirectory() as name:
        with in_lockstep(robot, 0, seed) as (_, bus, operator):
            operator.place("")
            chain = Chain(robot, bus)
            tape = _Tape(chain)
            clock = _Tape(chain.clock)
            tape.clock = clock  # type: ignore[attr-defined]
            _walk(tape, policy, duration, Path(name, "walked"))
        walked = load_trial(Path(name, "walked"))
        for number in range(rounds):
            fixed = {key: getattr(chain, key) for key in ("robot", "starts_at_rest", "imu_is_doubted", "lost_packets")}
            wall, cpu = _walk(tape.replayed(clock=clock.replayed(), **fixed), policy, duration, Path(name, str(number)))
            again = load_trial(Path(name, str(number))).orientation_torso_in_world
            if not np.array_equal(again, walked.orientation_torso_in_world):  # type: ignore[arg-type]
                raise RuntimeError("The timed loop did not do what it did on the robot.")
            found.append((max(wall, cpu) / len(walked.time), _sdk_cycle(robot, other_core, cycles)))
    tick, cycle = np.median(found, axis=0).tolist()
    ratio = float(np.median([ours / theirs for ours, theirs in found]))
    result.details["tick"] = {"tick": tick, "sdk_cycle": cycle}
    result.tables["One tick of a Bioloid's walk"] = [
        {"work": work, "time": f"{math.ceil(seconds * 1e6)} µs"}
        for work, seconds in (("estimator, gait, guard, safety and recording", tick), ("a plain SDK cycle", cycle))
    ]
    result.checks.append(Check("a tick over an SDK cycle", ratio, 0.25))
