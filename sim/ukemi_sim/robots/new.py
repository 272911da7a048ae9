"""Making a robot from a model and from what is known of its servos."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from ukemi_core.errors import InputError, unknown
from ukemi_core.files import PathLike, check_writable, read_xml, validate, write_text
from ukemi_core.operator import Operator
from ukemi_core.robot import DEFAULT_ROBOT, MAIN_BUS, Imu, Joint, Robot, RobotFile, load_robot, plain_name
from ukemi_core.types import Array, Progress, quiet
from ukemi_dynamixel.models import models, servo_named, table_of, travel
from ukemi_sim.physics.dynamics import motor_of
from ukemi_sim.robots import stance
from ukemi_sim.robots.bodies import LEAST_MASS, Body, Hinge, Model, Shape, fused, hull_shape
from ukemi_sim.robots.bus import scan_servos
from ukemi_sim.robots.contacts import contact_graph
from ukemi_sim.robots.mjcf import read_mjcf, write_mjcf
from ukemi_sim.robots.poses import with_poses
from ukemi_sim.robots.rack import rack_model
from ukemi_sim.robots.servos import Servo, Wiring, read_servos
from ukemi_sim.robots.urdf import read_urdf

BASES = ("legs", "free", "fixed")

_USUAL_SERVO = "XM430"
_FILES = "robot.toml", "model.xml"
_READS_PER_SECOND = {1: 800, 2: 2000}  # By protocol, through a common USB adapter.


@dataclass(frozen=True)
class NewRobot:
    """A robot's file, the robot, and what was assumed or left out on the way."""

    path: Path
    robot: Robot
    notes: tuple[str, ...]


def new_robot(
    model: PathLike | None,
    out: PathLike,
    *,
    name: str | None = None,
    servos: PathLike | None = None,
    port: str | None = None,
    servo: str | None = None,
    match: Mapping[str, str] | None = None,
    by_hand: bool = True,
    on_port: Robot | PathLike = DEFAULT_ROBOT,
    baud_rate: int | None = None,
    up: str | None = None,
    forward: str | None = None,
    base: str | None = None,
    imu: bool | None = None,
    mass: float | None = None,
    packages: Mapping[str, PathLike] | None = None,
    meshes: bool = True,
    operator: Operator | None = None,
    progress: Progress = quiet,
) -> NewRobot:
    """Write `robot.toml` and `model.xml` into a folder that has neither. Joints keep the model's names and angles.

    Args:
        model: A URDF or MJCF file. Without one, the servos stand side by side on a rack.
        out: The folder.
        name: By default the folder's.
        servos: A pypot configuration or a LeRobot calibration.
        port: A bus to scan in its place, or several with commas between.
        servo: The model of servos for which neither names one.
        match: For some of the model's joints, their name in `servos`; or else their ID.
        by_hand: In a scan, have the operator turn each joint, which gives its ID, direction and zero.
        on_port: The robot that a virtual port has on it.
        baud_rate: Of the bus. A scan then tries no other.
        up: The model's axis, such as `z` or `-y`. By default a biped's is found from its legs, and others have `z`.
        forward: Likewise, with `x`.
        base: One of `BASES`: a biped, any other loose robot, or one on a bench. By default as the model suggests.
        imu: Whether one is on the bus. By default that is so if a scan finds one, or without a scan for a biped.
        mass: Of the whole robot, as weighed [kg]. The torso takes the difference.
        packages: The folders of `package://` names that are not found otherwise.
        meshes: False leaves a URDF's out. Links without another shape become rods, and feet plates.
        operator: Who turns the joints; by default whoever is at the terminal.
        progress: Hears how a scan goes.
    """
    folder, match, servo = Path(out), match or {}, servo and servo_named(servo)
    for path in (folder / file for file in _FILES):
        check_writable(path)
        if path.exists():
            raise InputError(f"{path} exists, so it is left alone. Choose another --out.")
    if (servos and port) or not (model or servos or port):
        raise InputError("Name a model; and either a file of servos with --servos, a bus with --port, or neither.")
    if base not in (None, *BASES):
        raise unknown("base", base, BASES)
    wiring = read_servos(servos, servo) if servos else None
    source = _read_model(Path(model), packages or {}, meshes) if model else Model("", [])
    for joint in set(match) - {hinge.name for hinge in source.hinges}:
        raise unknown("hinge in the model", joint, (hinge.name for hinge in source.hinges))
    if model:
        _stand_up(source, up, forward, base)
    if port:
        scan: dict[str, Any] = {"by_hand": by_hand, "on_port": on_port, "baud_rate": baud_rate, "operator": operator}
        wiring, match = scan_servos(port, source.hinges, match=match, progress=progress, **scan), {}
    if wiring is None:
        wiring, match = _numbered(source.hinges, match), {}
    notes = source.notes + wiring.notes
    joints = _joints(source.hinges, wiring.servos, match, servo, notes)
    keys: dict[str, Any] = {"name": name or _name_of(folder), "model": _FILES[1], "joints": joints}
    keys |= _buses(joints, wiring.baud_rates, baud_rate)
    keys |= _body(source, joints, keys["name"], base, mass, notes) if model else {"model_xml": rack_model(joints)}
    if not model:
        notes.append("Without a model, each servo turns a balanced wheel. Name a URDF or MJCF for the real loads.")
    keys["imu"] = _imu(keys, wiring, imu if imu is not None else bool(wiring.imu if port else keys.get("biped")), notes)
    inside = {joint.name: float(np.clip(0.0, *joint.limits)) for joint in joints}
    robot = with_poses(
        validate(
            Robot,
            keys | {"poses": {"rest": inside, **({"stand": inside} if "biped" in keys else {})}},
            servos or model or "The bus",
        )
    )
    if model and not robot.biped:
        notes.append("Torque goes off in the pose `rest`, now all zeros. Change it to one in which nothing can drop.")
    write_text(folder / _FILES[1], robot.model_xml)
    write_text(folder / _FILES[0], _as_toml(robot, notes))
    return NewRobot(folder / _FILES[0], load_robot(folder / _FILES[0]), tuple(notes))


def _name_of(folder: Path) -> str:
    return re.sub(r"[^\w.-]+", "_", folder.resolve().name).strip("_") or "robot"


def _read_model(path: Path, packages: Mapping[str, PathLike], meshes: bool) -> Model:
    root = read_xml(path)
    if root.tag not in ("robot", "mujoco"):
        raise InputError(f"{path} begins with <{root.tag}>, where a URDF has <robot> and an MJCF <mujoco>.")
    model = read_urdf(path, root, packages, meshes) if root.tag == "robot" else read_mjcf(path, root)
    if not 0 < len(model.hinges) <= 252:
        raise InputError(f"{path} has {len(model.hinges)} hinges for servos to turn. It needs from 1 to 252.")
    model.bodies = fused(model.bodies, {hinge.name for hinge in model.hinges})
    return model


def _stand_up(model: Model, up: str | None, forward: str | None, base: str | None) -> None:
    legs = stance.find_legs(model.bodies) if base in (None, "legs") else None
    given = [stance.axis_named(name) if name else known for name, known in ((up, model.up), (forward, None))]
    rotation = stance.orientation(legs, *given)
    model.bodies = [body.moved(rotation, np.zeros(3)) for body in model.bodies]
    if not (up and forward):
        ahead, above = stance.axis_name(rotation[0]), stance.axis_name(rotation[2])
        model.notes.append(f"The model's {above} is taken as up, and its {ahead} as forward. See --up and --forward.")


def _numbered(hinges: Sequence[Hinge], match: Mapping[str, str]) -> Wiring:
    if wrong := [text for text in match.values() if not text.isdecimal()]:
        raise InputError(f"Without --servos, --match takes JOINT=ID, and {wrong[0]!r} is no ID.")
    free = (number for number in range(1, 254) if number not in {200, *map(int, match.values())})
    servos = [Servo(one.name, int(match[one.name]) if one.name in match else next(free)) for one in hinges]
    guessed = "The IDs count from 1 in the order of the model's joints: correct them. " * (len(match) < len(hinges))
    return Wiring(servos, notes=[f"{guessed}Before a real robot moves, run `ukemi calibrate joints`."])


def _joints(
    hinges: Sequence[Hinge], servos: Sequence[Servo], match: Mapping[str, str], kind: str | None, notes: list[str]
) -> tuple[Joint, ...]:
    """Pair servos with hinges by name. A joint's limits are within the model's, the file's, and its servo's reach."""
    hinge_of = {plain_name(match.get(hinge.name, hinge.name)): hinge for hinge in hinges}
    pairs = [
        (one, next((h for h in hinges if h.name == one.name), hinge_of.get(plain_name(one.name)))) for one in servos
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
    joints, guesses = [], set()
    for one, hinge in (pair for pair in pairs if pair[1] or not hinges):
        if (model := one.servo or kind) is None:
            guesses.add(model := _by_torque(hinge.effort if hinge else None))
        reach = travel(model, one.direction, one.zero) if model in models() else None
        stated = [limits for limits in (one.limits, hinge and hinge.limits) if limits] or [(-math.pi, math.pi)]
        lowest, highest = np.transpose([*stated, *([reach] if reach else [])])
        limits = math.ceil(lowest.max() * 1e4 - 1e-6) / 1e4, math.floor(highest.min() * 1e4 + 1e-6) / 1e4
        name = hinge.name if hinge else one.name
        if limits[0] >= limits[1]:
            raise InputError(f"The limits of {name} in the model and of its servo have no angle in common. Check both.")
        keys = {
            "id": one.id,
            "servo": model,
            "bus": one.bus,
            "direction": one.direction,
            "zero": round(one.zero, 6) + 0.0,
        }
        joints.append(validate(Joint, {"name": name, "limits": limits, **keys}, f"The joint {name}"))
    if guesses:
        notes.append(f"Nothing names the servos' model, so {' and '.join(sorted(guesses))} is assumed. See --servo.")
    if strangers := sorted({joint.servo for joint in joints} - set(models())):
        notes.append(f"Ukemi cannot drive or emulate {', '.join(strangers)}. It can replay, learn and refine for them.")
    return tuple(joints)


def _by_torque(effort: float | None) -> str:
    known = (model.name for model in models().values() if model.motor)
    return next(
        (name for name in known if math.isclose(motor_of(name).stall_torque, effort or 0, rel_tol=0.02)), _USUAL_SERVO
    )


def _buses(joints: Sequence[Joint], baud_rates: Mapping[str, int], baud_rate: int | None) -> dict[str, Any]:
    """Return the keys of supply and speed. The rate is what the buses manage when they are read one after another."""
    tables, known = {}, [joint for joint in joints if joint.servo in models()]
    for bus in dict.fromkeys([MAIN_BUS, *(joint.bus for joint in joints)]):
        own = [joint.servo for joint in joints if joint.bus == bus] or [joints[0].servo]
        voltage = min(motor_of(servo).voltage for servo in own)
        least = max((models()[servo].supply or (0,))[0] if servo in models() else 0 for servo in own)
        rate = baud_rate or baud_rates.get(bus, 1_000_000)
        tables[bus] = {"voltage": voltage, "min_voltage": least if least < voltage else 0, "baud_rate": rate}
    period = sum(
        max(1, 1e6 / tables[joint.bus]["baud_rate"]) / _READS_PER_SECOND[table_of(joint.servo).protocol]
        for joint in known
    )
    rate = next((rate for rate in (100, 50, 40, 25, 20, 10) if rate * period < 1.001), 5)
    return {"rate": rate, **tables.pop(MAIN_BUS), "buses": tables}


def _body(
    model: Model, joints: Sequence[Joint], name: str, base: str | None, mass: float | None, notes: list[str]
) -> dict[str, Any]:
    """Return the model's text, and a biped's tables."""
    bodies = _completed(fused(model.bodies, {joint.name for joint in joints}), mass, notes)
    legs = stance.find_legs(bodies) if base in (None, "legs") else None
    if legs is None or not stance.has_hip_roll(legs):
        if base == "legs":
            raise InputError("No two legs were found. Each needs a hip that rolls, and hip, knee and ankle that pitch.")
        free = base == "free" if base else model.free or legs is not None
        notes += [f"It is taken to be {'loose, but no biped' if free else 'fixed to a bench'}. See --base."] * (
            not base
        )
        lowest = min(body.points[:, 2].min(initial=0.0) for body in bodies)
        bodies = [body.moved(np.eye(3), np.array([0, 0, -lowest])) for body in bodies]
        return {"model_xml": write_mjcf(name, bodies, bodies[0].centre, free, {})}
    arms, hips = stance.find_arms(bodies, legs), np.mean([leg.anchors[0] for leg in legs], axis=0)
    shoulders = [arm[0].hinge.anchor[2] for arm in arms.values() if arm[0].hinge]
    origin = np.array([*hips[:2], max([*shoulders, bodies[0].centre[2], hips[2]])])  # Simulated pushes act here.
    biped, bodies, feet = stance.describe_legs(legs, bodies, notes)
    shift = -np.array([*hips[:2], min(body.points[:, 2].min() for body in bodies if body.name in feet)])
    bodies, origin = [body.moved(np.eye(3), shift) for body in bodies], origin + shift
    arms = {side: [body for body in bodies if any(body.name == one.name for one in arm)] for side, arm in arms.items()}
    return {
        "model_xml": write_mjcf(name, bodies, origin, True, feet),
        "biped": biped,
        "fall": contact_graph(bodies, biped, arms, feet, origin),
        "imu": (bodies[0].centre - origin).round(4) + 0.0,
    }


def _completed(bodies: list[Body], mass: float | None, notes: list[str]) -> list[Body]:
    """Give every body a mass, and one without a shape a rod to its children."""
    if light := [body.name for body in bodies[1:] if not body.mass]:
        notes.append(f"No mass, inertia or shape is given, so each weighs {LEAST_MASS * 1e3:g} g: {', '.join(light)}.")
    result = []
    for body in bodies:
        ends: list[Array] = [one.hinge.anchor for one in bodies if one.hinge and body.name in (one.name, one.parent)]
        body = body if body.mass else replace(body, centre=ends[0]).weighed(LEAST_MASS)
        if not body.shapes and len(ends) > 1 and np.ptp(ends, axis=0).max() > 0.01:
            rod = hull_shape(
                np.vstack([Shape("sphere", np.array([0.006]), end).points for end in (*ends, body.centre)])
            )
            body = replace(body, shapes=(rod,))
        result.append(body if body.mass >= LEAST_MASS / 10 else body.weighed(LEAST_MASS / 10))
    if mass is not None:
        limbs, torso = sum(body.mass for body in result[1:]), result[0]
        if not limbs < mass < 1000:
            raise InputError(f"The limbs alone weigh {limbs:.3g} kg, so the whole robot cannot weigh {mass:g} kg.")
        result[0] = replace(torso, mass=mass - limbs, inertia=torso.inertia * (mass - limbs) / torso.mass)
    return result


def _imu(keys: Mapping[str, Any], wiring: Wiring, wanted: bool, notes: list[str]) -> Imu | None:
    if not wanted:
        notes += ["Without an IMU it has no gait and no fall guard. See --imu."] * ("biped" in keys)
        return None
    first = next(joint for joint in keys["joints"] if joint.bus == keys["joints"][0].bus)
    newer = first.servo in models() and table_of(first.servo).protocol == 2
    imu = wiring.imu or Imu(board="OpenCR" if newer else "CM-730", bus=first.bus)
    if wiring.imu is None:
        notes.append(f"An IMU is assumed: a {imu.board} at ID {imu.id}, as the gait needs one. See --no-imu.")
    return imu.model_copy(update={"position_in_torso": tuple(map(float, keys.get("imu", (0, 0, 0))))})


def _as_toml(robot: Robot, notes: Sequence[str]) -> str:
    """Write one line for each joint and contact, below the notes."""

    def inline(value: Any) -> str:
        if isinstance(value, dict):
            return f"{{ {', '.join(line(*entry) for entry in value.items())} }}"
        if isinstance(value, list):
            return f"[{', '.join(map(inline, value))}]"
        return tomli_w.dumps({"_": value}).removeprefix("_ = ").rstrip("\n")

    def line(key: str, value: Any) -> str:
        return f"{tomli_w.dumps({key: 0}).rpartition(' = ')[0]} = {inline(value)}"

    def table(title: str, content: Mapping[str, Any]) -> list[str]:
        return ["", f"[{title}]", *(line(*entry) for entry in content.items())]

    content = robot.model_dump(mode="json", include=set(RobotFile.model_fields), exclude_defaults=True)
    content["joints"] = [
        {key: value for key, value in joint.model_dump(mode="json").items() if key in {*own, "direction", "zero"}}
        for joint, own in zip(robot.joints, content["joints"], strict=True)
    ]
    content |= {"imu": robot.imu.model_dump(mode="json")} if robot.imu else {}
    lines = [f"# {''.join(c if c.isprintable() else ' ' for c in note)}" for note in notes]
    lines += ['format = "ukemi.robot"', "version = 1"]
    lines += [line(key, value) for key, value in content.items() if not isinstance(value, dict | list)]
    for key in ("joints", "exercise"):
        lines += ["", f"{key} = [", *(f"  {inline(entry)}," for entry in content[key]), "]"]
    contacts = content.get("fall", {}).pop("contacts", None)
    lines += [one for key in ("imu", "biped", "fall") if key in content for one in table(key, content[key])]
    lines += table("fall.contacts", contacts) if contacts else []
    for key in ("buses", "poses"):
        lines += [one for name, own in content.get(key, {}).items() for one in table(f"{key}.{name}", own)]
    return "\n".join(lines) + "\n"
