"""How fast a read-and-write cycle is, beside other clients on the same emulated bus."""

import time
from multiprocessing.connection import Connection

import numpy as np

from benchmarks.common import Check, Result, beside
from benchmarks.cores import on_one_core
from benchmarks.peers import CLIENTS, Layout
from benchmarks.robots import bench_of, serve_bare
from ukemi_core.options import progress
from ukemi_core.robot import Robot

BUSES = {"16 AX": ("AX-12A",) * 16, "20 X": ("XM430",) * 20}
LOSS = 0.01


def _take_turns(robot: Robot, emulator: Connection, rounds: int, cycles: int) -> dict[str, list[dict[str, float]]]:
    """Return each client's median round, without loss and with: wall and CPU time of a cycle [s], share complete."""
    figures: dict[str, list[list]] = {name: [[], []] for name in CLIENTS}
    for _ in range(rounds):
        for name, client in CLIENTS.items():
            for loss, own in zip((0.0, LOSS), figures[name], strict=True):
                emulator.send(0.0)
                with client(robot, emulator.recv()) as cycle:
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
        for label, servos in BUSES.items():
            progress(label)
            robot = bench_of(*servos)
            with beside(serve_bare, robot, other_core) as emulator:
                found = _take_turns(robot, emulator, *((1, 10) if quick else (7, 300)))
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
    for name, target in (("dynamixel-sdk", 1.0), ("pypot", 1.0), ("rustypot", 1.25)):
        result.checks.append(Check(f"{label}: cycle over {name}'s", ours["cycle"] / found[name][0]["cycle"], target))
    result.checks += [
        Check(f"{label}: CPU over dynamixel-sdk's", ours["cpu"] / found["dynamixel-sdk"][0]["cpu"], 0.5),
        Check(f"{label}: share of the rate kept at 1 % loss", ours["cycle"] / lossy["cycle"], 0.9, at_least=True),
    ]
