"""A new robot's joints and buses, from its model's hinges and what is known of its servos."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ukemi_core.errors import InputError
from ukemi_core.files import validate
from ukemi_core.names import plain_name
from ukemi_core.robot import MAIN_BUS, Joint
from ukemi_dynamixel.models import models, servo_named, table_of, travel
from ukemi_sim.physics.dynamics import motor_of
from ukemi_sim.robots.bodies import Hinge
from ukemi_sim.robots.frames import Pair
from ukemi_sim.robots.wiring import ServoEntry, Wiring

_USUAL_SERVO = "XM430"
_READS_PER_SECOND = {1: 800, 2: 2000, "sts": 2000, "scs": 800}  # By protocol, through a common USB adapter.
_FULL_TURN = math.tau - 0.01  # As it is typed, or counted in ticks.
_NARROWED = math.radians(10)


def numbered(hinges: Sequence[Hinge], match: Mapping[str, str]) -> Wiring:
    """Give hinges servos of which nothing is known but some IDs.

    Args:
        hinges: The model's hinges.
        match: The IDs of some hinges, as text, by name. The others get the lowest free IDs in order.

    Returns:
        A servo for each hinge, and a note of what was guessed.

    Raises:
        InputError: A value of `match` is no ID.
    """
    if wrong := [text for text in match.values() if not text.isdecimal()]:
        raise InputError(f"Without --servos, --match takes JOINT=ID, and {wrong[0]!r} is no ID.")
    free = (number for number in range(1, 254) if number not in {200, *map(int, match.values())})
    servos = [ServoEntry(one.name, int(match[one.name]) if one.name in match else next(free)) for one in hinges]
    guessed = ""
    if len(match) < len(hinges):
        guessed = "The IDs count from 1 in the order of the model's joints: correct them. "
    return Wiring(servos, notes=[f"{guessed}Before a real robot moves, run `ukemi calibrate joints`."])


def paired(
    hinges: Sequence[Hinge], servos: Sequence[ServoEntry], match: Mapping[str, str], notes: list[str]
) -> list[Pair]:
    """Pair servos with hinges by name.

    Args:
        hinges: The model's hinges. Without any, every servo is kept.
        servos: The servos.
        match: The servo's name for some hinges, by the hinge's name.
        notes: Receives a sentence for what was left out.

    Returns:
        Each servo that has a hinge, with that.

    Raises:
        InputError: Both servos and hinges are left over.
    """
    hinge_of = {plain_name(match.get(hinge.name, hinge.name)): hinge for hinge in hinges}
    pairs = [
        Pair(one, next((h for h in hinges if h.name == one.name), hinge_of.get(plain_name(one.name)))) for one in servos
    ]
    unused = [hinge.name for hinge in hinges if not any(hinge is other for _, other in pairs)]
    if hinges and (loose := [one.name for one, hinge in pairs if hinge is None]):
        if unused:
            raise InputError(
                f"The model has no hinge for the servos {', '.join(loose)}, and no servo for its hinges "
                f"{', '.join(unused)}. Pair them with --match JOINT=SERVO."
            )
        notes.append(f"Left out, because the model has no such hinge: {', '.join(loose)}.")
    elif unused:
        notes.append(f"These hinges have no servo, and are fixed at zero: {', '.join(unused)}.")
    return [pair for pair in pairs if pair.hinge or not hinges]


def as_joints(pairs: Sequence[Pair], kind: str | None, voltage: float | None, notes: list[str]) -> tuple[Joint, ...]:
    """Make a robot's joints.

    Args:
        pairs: Its servos and their hinges, in one frame.
        kind: The model of servos that name none. With None it is guessed from the hinge's torque.
        voltage: The supply [V], which chooses among the kinds of a servo that is made for several. Or None.
        notes: Receives a sentence for each thing that was assumed.

    Returns:
        The joints. Their limits are within the model's, the servo file's, and the servo's reach.

    Raises:
        InputError: A joint is not valid.
    """
    joints = []
    guesses = set()
    remarks = dict[str, list[str]]()
    for one, hinge in pairs:
        model = one.servo or kind or _by_torque(hinge.effort if hinge else None)
        if voltage is not None and model in models():
            model = servo_named(model, voltage=voltage)
        if not (one.servo or kind):
            guesses.add(model)
        name = hinge.name if hinge else one.name
        limits, texts = _limits(name, model, one, hinge)
        for text in texts:
            remarks.setdefault(text, []).append(name)
        keys = {
            "id": one.id,
            "servo": model,
            "bus": one.bus,
            "direction": one.direction,
            "zero": round(one.zero, 6) + 0.0,
        }
        joints.append(validate(Joint, {"name": name, "limits": limits, **keys}, f"The joint {name}"))
    notes += [f"{text}: {', '.join(names)}." for text, names in remarks.items()]
    if guesses:
        notes.append(f"Nothing names the servos' model, so {' and '.join(sorted(guesses))} is assumed. See --servo.")
    if strangers := sorted({joint.servo for joint in joints} - set(models())):
        notes.append(f"Ukemi cannot drive or emulate {', '.join(strangers)}. It can replay, learn and refine for them.")
    return tuple(joints)


def _limits(name: str, model: str, servo: ServoEntry, hinge: Hinge | None) -> tuple[tuple[float, float], list[str]]:
    """Return a joint's limits [rad], and what its owner should know of them."""
    stated = [limits for limits in (servo.limits, hinge and hinge.limits) if limits]
    wanted = max((low for low, _ in stated), default=-math.pi), min((high for _, high in stated), default=math.pi)
    reach = (travel(model, servo.direction, servo.zero) if model in models() else None) or wanted
    lowest = math.ceil(max(wanted[0], reach[0]) * 1e4 - 1e-6) / 1e4
    highest = math.floor(min(wanted[1], reach[1]) * 1e4 + 1e-6) / 1e4
    if lowest >= highest:
        raise InputError(f"The limits of {name} in the model and of its servo have no angle in common. Check both.")
    widest = max((high - low for low, high in stated), default=0.0)
    remarks = {
        "No limits are given, so these may turn as far as their servos do. Narrow them": not stated,
        "These limits span over two turns as radians. If they are degrees, correct them": widest > 2 * math.tau + 0.01,
        "These limits allow a full turn or more, so they keep no part from hitting another and no cable from winding "
        "up. Narrow them": stated and np.ptp(wanted) > _FULL_TURN,
        "The model and the file of servos differ on these limits, so what both allow is kept": (
            widest > np.ptp(wanted) + _NARROWED
        ),
        "These limits were cut to what the servos reach": stated and np.ptp(wanted) > highest - lowest + 0.02,
    }
    return (lowest, highest), [text for text, applies in remarks.items() if applies]


def _by_torque(effort: float | None) -> str:
    known = (model.name for model in models().values() if model.motor)
    return next(
        (name for name in known if math.isclose(motor_of(name).stall_torque, effort or 0, rel_tol=0.02)), _USUAL_SERVO
    )


def supply_notes(joints: Sequence[Joint], voltage: float | None) -> list[str]:
    """Return a sentence for each model of servo that a supply [V] does not suit, or whose kind it would choose."""
    notes = []
    for servo in sorted({joint.servo for joint in joints} & set(models())):
        lowest, highest = models()[servo].supply or (0.0, math.inf)
        if voltage is not None and not lowest <= voltage <= highest:
            notes.append(f"The {servo} takes {lowest:g} to {highest:g} V, not {voltage:g}. Check --voltage.")
        elif voltage is None and (other := servo_named(servo, voltage=lowest)) != servo:
            notes.append(
                f"The {servo} is taken to run on {motor_of(servo).voltage:g} V. For the {other}, see --voltage."
            )
    return notes


def bus_keys(joints: Sequence[Joint], wiring: Wiring, baud_rate: int | None, voltage: float | None) -> dict[str, Any]:
    """Choose a robot's supply voltages, baud rates and control rate.

    Args:
        joints: The robot's joints.
        wiring: Has the rates that are known, and an IMU that may be on a bus of its own. Other rates are 1,000,000.
        baud_rate: A rate for all buses in place of those [baud], or None.
        voltage: The supply of all buses [V]. With None, each has the lowest for which one of its servos is rated.

    Returns:
        Those keys of the robot file. Its `rate` is what the buses manage when they are read one after another [Hz].
    """
    tables = {}
    known = [joint for joint in joints if joint.servo in models()]
    used = [MAIN_BUS, *(joint.bus for joint in joints), wiring.imu.bus if wiring.imu else MAIN_BUS]
    listed = [bus for bus in wiring.baud_rates if bus in used]
    for bus in dict.fromkeys([*listed, *used]):
        servos = [joint.servo for joint in joints if joint.bus == bus] or [joints[0].servo]
        supply = voltage or min(motor_of(servo).voltage for servo in servos)
        least = max((models()[servo].supply or (0,))[0] if servo in models() else 0 for servo in servos)
        rate = baud_rate or wiring.baud_rates.get(bus, 1_000_000)
        tables[bus] = {"voltage": supply, "min_voltage": least if least < supply else 0, "baud_rate": rate}
    period = sum(
        max(1, 1e6 / tables[joint.bus]["baud_rate"]) / _READS_PER_SECOND[table_of(joint.servo).protocol]
        for joint in known
    )
    rate = next((rate for rate in (100, 50, 40, 25, 20, 10) if rate * period < 1.001), 5)
    return {"rate": rate, **tables.pop(MAIN_BUS), "buses": tables}
