"""How fast a read-and-write cycle is, beside other clients on the same emulated bus."""

import time
from collections.abc import Sequence
from multiprocessing.connection import Connection
from typing import NamedTuple

import numpy as np

from benchmarks.common import Check, Result, beside
from benchmarks.cores import on_one_core
from benchmarks.peers import CLIENTS, Layout
from benchmarks.robots import bench_of, serve_bare
from ukemi_core.options import progress
from ukemi_core.robot import Robot


class Contest(NamedTuple):
    """The servos on a bus, and the most that Ukemi's cycle and CPU time may be over each peer's."""

    servos: tuple[str, ...]
    cycle: dict[str, float]
    cpu: dict[str, float]
    over_floor: float | None = None
    """The most that its cycle may be over the time on the wire."""


_DYNAMIXEL_TARGETS = {"dynamixel-sdk": 1.0, "pypot": 1.0, "rustypot": 1.25}, {"dynamixel-sdk": 0.5}
BUSES = {
    "16 AX": Contest(("AX-12A",) * 16, *_DYNAMIXEL_TARGETS),
    "20 X": Contest(("XM430",) * 20, *_DYNAMIXEL_TARGETS, 1.1),
    "6 STS": Contest(("STS3215",) * 6, {"ftservo-python-sdk": 1.0, "rustypot": 1.1}, {}),
}
LOSS = 0.01


def _take_turns(
    robot: Robot, emulator: Connection, names: Sequence[str], rounds: int, cycles: int
) -> dict[str, list[dict[str, float]]]:
    """Return each client's median round, without loss and with: wall and CPU time of a cycle [s], share complete."""
    figures: dict[str, list[list]] = {name: [[], []] for name in names}
    for _ in range(rounds):
        for name in names:
            for loss, own in zip((0.0, LOSS), figures[name], strict=True):
                emulator.send(0.0)
                with CLIENTS[name](robot, emulator.recv()) as cycle:
                    emulator.send(loss)
                    emulator.recv()
                    cycle()
                    wall = time.perf_counter()
                    cpu = time.process_time()
                    complete = sum(cycle() for _ in range(cycles))
                    own.append(np.array([time.perf_counter() - wall, time.process_time() - cpu, complete]) / cycles)
                time.sleep(0.05)  # For the last goals to leave the wire.
    keys = "cycle", "cpu", "complete"
    return {
        name: [dict(zip(keys, np.median(own, axis=0).tolist(), strict=True)) for own in both]
        for name, both in figures.items()
    }


def measure(seed: int, quick: bool) -> Result:
    """The emulator gets one core and the client another. The seed is not used."""
    result = Result()
    with on_one_core() as other_core:
        for label, contest in BUSES.items():
            progress(label)
            robot = bench_of(*contest.servos)
            with beside(serve_bare, robot, other_core) as emulator:
                found = _take_turns(robot, emulator, ["Ukemi", *contest.cycle], *((1, 10) if quick else (7, 300)))
            _report(result, label, Layout(robot).floor, found)
    return result


def _report(result: Result, label: str, floor: float, found: dict[str, list[dict[str, float]]]) -> None:
    result.details[label] = {"floor": floor, **{name: {"clean": a, "lossy": b} for name, (a, b) in found.items()}}
    result.tables[f"{label}: the wire needs {floor * 1e3:.2f} ms"] = [
        {
            "client": name,
            "cycle over the floor": f"{clean['cycle'] / floor:.2f}",
            "CPU over the floor": f"{clean['cpu'] / floor:.2f}",
            "complete": f"{clean['complete']:.0%}",
            "at 1 % loss: cycle over the floor": f"{lossy['cycle'] / floor:.2f}",
            "rate kept": f"{clean['cycle'] / lossy['cycle']:.0%}",
        }
        for name, (clean, lossy) in found.items()
    ]
    ours, lossy = found["Ukemi"]
    for name, target in BUSES[label].cycle.items():
        result.checks.append(Check(f"{label}: cycle over {name}'s", ours["cycle"] / found[name][0]["cycle"], target))
    for name, target in BUSES[label].cpu.items():
        result.checks.append(Check(f"{label}: CPU over {name}'s", ours["cpu"] / found[name][0]["cpu"], target))
    if most := BUSES[label].over_floor:
        result.checks.append(Check(f"{label}: cycle over the floor", ours["cycle"] / floor, most))
    kept = ours["cycle"] / lossy["cycle"]
    result.checks.append(Check(f"{label}: share of the rate kept at 1 % loss", kept, 0.9, at_least=True))
