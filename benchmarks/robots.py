"""Virtual robots for benchmarks, which may see inside them."""

import contextlib
import os
import socket
import threading
from collections.abc import Iterator, Sequence
from dataclasses import replace
from multiprocessing.connection import Connection
from types import SimpleNamespace
from typing import Any

from ukemi_core.robot import Joint, Robot, load_robot
from ukemi_core.side_channel import LockstepClock, VirtualOperator
from ukemi_dynamixel.bus import Bus
from ukemi_dynamixel.models import servo_motor
from ukemi_sim.virtual.faults import unit_under
from ukemi_sim.virtual.server import VirtualRobot
from ukemi_sim.virtual.unit import Unit


@contextlib.contextmanager
def in_lockstep(
    robot: Robot, unit: int, seed: int = 0, fault: Sequence[str] = ()
) -> Iterator[tuple[VirtualRobot, Bus, VirtualOperator]]:
    """Run a virtual robot with one bus in this process. Packets still cross its pseudo-terminal."""
    virtual = VirtualRobot(robot, unit_under(fault, robot, Unit.draw(robot, unit)), seed, fault)
    channel = channel_to(virtual)
    with contextlib.closing(virtual), Bus(virtual.port, robot.baud_rate, LockstepClock(channel)) as bus:
        yield virtual, bus, VirtualOperator(channel)


def channel_to(virtual: VirtualRobot) -> Any:
    """Return what serves as the side channel to a virtual robot in this process."""
    return SimpleNamespace(ask=lambda request, argument=0.0, payload=b"": virtual.serve(request, argument, payload))


def bench_of(*servos: str, **keys: Any) -> Robot:
    """Return a robot with one pendulum for each of some servos, on one bus. `keys` go to every joint."""
    names = [f"arm_{number}" for number in range(1, len(servos) + 1)]
    arms = "".join(
        f'<body pos="0 {place / 10} 0.2"><joint name="{name}" axis="0 1 0"/><geom size="0.02" pos="0 0 -0.1" '
        f'contype="0" conaffinity="0" mass="{0.15 * servo_motor(servo).stall_torque}"/></body>'
        for place, (name, servo) in enumerate(zip(names, servos, strict=True))
    )
    joints = [Joint(name=names[i], id=i + 1, servo=s, limits=(-2.0, 2.0), **keys) for i, s in enumerate(servos)]
    poses = {pose: dict.fromkeys(names, angles["swing"]) for pose, angles in load_robot("pendulum").poses.items()}
    changes = {"joints": tuple(joints), "poses": poses, "model_xml": f"<mujoco><worldbody>{arms}</worldbody></mujoco>"}
    supply = {"voltage": min(servo_motor(servos[0]).voltage, 11.1), "min_voltage": 0.0, "rate": 50.0}
    return load_robot("pendulum").model_copy(update=changes | supply)


def serve_bare(robot: Robot, core: int, line: Connection) -> None:
    """Serve a robot in real time behind an adapter without latency. Answers each share of loss with its port."""
    os.sched_setaffinity(0, [core])
    virtual = VirtualRobot(robot, replace(Unit.draw(robot, 0), usb_latency=0.0))

    def obey() -> None:
        with contextlib.suppress(EOFError):
            while True:
                virtual.wire.loss = line.recv()
                line.send(virtual.port)

    threading.Thread(target=obey, daemon=True).start()
    nobody, _other_end = socket.socketpair()
    virtual.serve_real_time(nobody)
