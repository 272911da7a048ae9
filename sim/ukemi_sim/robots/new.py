"""Making a robot from a model and from what is known of its servos."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ukemi_core.errors import InputError, unknown
from ukemi_core.files import PathLike, check_writable, read_xml, validate, write_text
from ukemi_core.operator import Operator
from ukemi_core.robot import DEFAULT_ROBOT, Imu, Joint, Robot, load_robot
from ukemi_core.types import Array, Progress, quiet
from ukemi_dynamixel.models import models, servo_named, table_of
from ukemi_sim.logs.rack import rack_model
from ukemi_sim.robots import stance
from ukemi_sim.robots.bodies import LEAST_MASS, ImportedBody, ImportedModel, ImportedShape, fused, hull_shape
from ukemi_sim.robots.bus import scan_servos
from ukemi_sim.robots.contacts import contact_graph
from ukemi_sim.robots.frames import in_one_frame, lerobot_table
from ukemi_sim.robots.joints import as_joints, bus_keys, numbered, paired, supply_notes
from ukemi_sim.robots.macros import expand_macros, has_macros
from ukemi_sim.robots.mjcf import read_mjcf
from ukemi_sim.robots.model_file import write_mjcf
from ukemi_sim.robots.original import ORIGINAL, keep_original
from ukemi_sim.robots.poses import with_keyframes, with_poses
from ukemi_sim.robots.robot_file import as_toml
from ukemi_sim.robots.servos import read_servos
from ukemi_sim.robots.urdf import read_urdf
from ukemi_sim.robots.wiring import Wiring

BASES = ("legs", "free", "fixed")

_HIGHEST_VOLTAGE = 60.0


@dataclass(frozen=True)
class NewRobot:
    """The result of `new_robot`."""

    path: Path
    """The robot file that was written."""
    robot: Robot
    """The robot, as it was read back from that file."""
    notes: tuple[str, ...]
    """A sentence for each thing that was assumed or left out. Read them before a real robot moves."""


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
    voltage: float | None = None,
    up: str | None = None,
    forward: str | None = None,
    base: str | None = None,
    imu: bool | None = None,
    mass: float | None = None,
    packages: Mapping[str, PathLike] | None = None,
    xacro_args: Mapping[str, str] | None = None,
    meshes: bool = True,
    operator: Operator | None = None,
    progress: Progress = quiet,
) -> NewRobot:
    """Make a robot's `robot.toml` and `model.xml` from a model and from what is known of its servos.

    The joints keep the names and angles that they have in the model, but for one whose limits mirror those in `servos`:
    that takes the servo file's sign. An MJCF's sites and keyframes are kept too, and a copy of it goes into `original`,
    for `export_robot`.

    Args:
        model: A URDF, xacro or MJCF file. Without one, the servos stand side by side on a rack.
        out: The folder to write to, which must hold neither file yet.
        name: The robot's name; by default the folder's.
        servos: A file that lists the servos: Ukemi's own `.toml`, ROBOTIS's `.robot`, a pypot configuration or a
            LeRobot calibration.
        port: A serial port to scan for servos in place of that file, or several with commas between.
        servo: The model of those servos for which neither the file nor the scan names one.
        match: For some of the model's joints, their name in `servos`; or without that file, their ID.
        by_hand: Whether in a scan the operator turns each joint, to show its ID, direction and zero. That is not done
            if `match` is given.
        on_port: The robot that a virtual port has on it.
        baud_rate: The bus's rate [baud]. A scan then tries no other.
        voltage: The servos' supply [V]; by default what they are rated for. It also chooses among the kinds of a servo
            that is made for several supplies.
        up: The model's axis that points up, such as `z` or `-y`. By default a biped's is found from its legs, and
            others have `z`.
        forward: The model's axis that points forward. By default a biped's is found from its legs, and others have `x`.
        base: `legs` for a biped, `free` for any other loose robot, or `fixed` for one on a bench. By default it is what
            the model suggests.
        imu: Whether an IMU is on the bus. By default that is so if a scan finds one or `servos` lists one, and
            without a scan for a biped.
        mass: The whole robot's mass, as weighed [kg]. The torso takes the difference from the model's.
        packages: The folders of packages in `package://` or `$(find)` that are not found otherwise, by name.
        xacro_args: The values of a xacro file's arguments, by name.
        meshes: Whether to use the model's meshes. Without them, links that have no other shape become rods, and feet
            plates.
        operator: Who turns the joints; by default whoever is at the terminal.
        progress: Is called with a line of text for each step of a scan.

    Returns:
        The robot file's path, the robot, and what was assumed.

    Raises:
        InputError: A file cannot be read or written, the arguments contradict each other, or the servos cannot be
            paired with the model's joints or have limits in another frame.
        HardwareError: A scan finds no servo, or finds one with its torque on when joints are to be turned by hand.
    """
    folder = Path(out)
    match = match or {}
    servo = servo and servo_named(servo)
    robot_path = folder / "robot.toml"
    model_path = folder / "model.xml"
    for path in (robot_path, model_path, folder / ORIGINAL):
        check_writable(path)
        if path.exists():
            raise InputError(f"{path} exists, so it is left alone. Choose another --out.")
    if (servos and port) or not (model or servos or port):
        raise InputError("Name a model; and either a file of servos with --servos, a bus with --port, or neither.")
    if base not in (None, *BASES):
        raise unknown("base", base, BASES)
    if voltage is not None and not 0 < voltage <= _HIGHEST_VOLTAGE:
        raise InputError(f"--voltage is in volts, above 0 and up to {_HIGHEST_VOLTAGE:g}, and not {voltage:g}.")
    wiring = read_servos(servos, servo) if servos else None
    source = _read_model(Path(model), packages or {}, xacro_args or {}, meshes) if model else ImportedModel("", [])
    hinge_names = {hinge.name for hinge in source.hinges}
    for joint in set(match) - hinge_names:
        raise unknown("hinge in the model", joint, (hinge.name for hinge in source.hinges))
    if model:
        _stand_up(source, up, forward, base)
    if port:
        wiring = scan_servos(
            port,
            source.hinges,
            match=match,
            by_hand=by_hand,
            on_port=on_port,
            baud_rate=baud_rate,
            operator=operator,
            progress=progress,
        )
        match = {}
    if wiring is None:
        wiring = numbered(source.hinges, match)
        if source.unactuated:
            wiring.notes.append(
                f"The model has no actuator on {', '.join(source.unactuated)}, yet each gets a servo. "
                "To fix them instead, list the others with --servos."
            )
        match = {}
    notes = source.notes + wiring.notes
    pairs = paired(source.hinges, wiring.servos, match, notes)
    pairs = in_one_frame(pairs, source, notes)
    joints = as_joints(pairs, servo, voltage, notes)
    notes += supply_notes(joints, voltage)
    keys: dict[str, Any] = {"name": name or _name_of(folder), "model": model_path.name, "joints": joints}
    keys |= bus_keys(joints, wiring, baud_rate, voltage)
    if servos:
        keys["lerobot"] = lerobot_table(pairs, Path(servos))
    if model:
        keys |= _body(source, joints, keys["name"], base, mass, notes)
    else:
        keys["model_xml"] = rack_model(joints)
        notes.append("Without a model, each servo turns a balanced wheel. Name a URDF or MJCF for the real loads.")
    if imu is None:
        imu = bool(wiring.imu or (not port and keys.get("biped")))
    keys["imu"] = _imu(keys, wiring, imu, notes)
    nearest_to_zero = {joint.name: float(np.clip(0.0, *joint.limits)) for joint in joints}
    keys["poses"] = dict.fromkeys(("rest", "stand"), nearest_to_zero)
    robot = with_poses(validate(Robot, keys, servos or model or "The bus"), notes)
    robot = with_keyframes(robot, source.keyframes, notes)
    if model and not robot.biped:
        notes.append("Torque goes off in the pose `rest`, now near zero. Change it to one in which nothing can drop.")
    if source.original:
        keep_original(source.original, folder)
    write_text(model_path, robot.model_xml)
    write_text(robot_path, as_toml(robot, notes))
    return NewRobot(robot_path, load_robot(robot_path), tuple(notes))


def _name_of(folder: Path) -> str:
    return re.sub(r"[^\w.-]+", "_", folder.resolve().name).strip("_") or "robot"


def _read_model(
    path: Path, packages: Mapping[str, PathLike], xacro_args: Mapping[str, str], meshes: bool
) -> ImportedModel:
    root = read_xml(path)
    notes: list[str] = []
    if has_macros(path, root):
        root = expand_macros(path, packages, xacro_args, notes)
    elif xacro_args:
        raise InputError(f"{path} has no xacro macros, so --xacro-arg does not apply to it.")
    if root.tag not in ("robot", "mujoco"):
        raise InputError(f"{path} begins with <{root.tag}>, where a URDF has <robot> and an MJCF <mujoco>.")
    model = read_urdf(path, root, packages, meshes) if root.tag == "robot" else read_mjcf(path, root, meshes)
    if not 0 < len(model.hinges) <= 252:
        raise InputError(f"{path} has {len(model.hinges)} hinges for servos to turn. It needs from 1 to 252.")
    model.notes += notes
    model.bodies = fused(model.bodies, {hinge.name for hinge in model.hinges})
    return model


def _stand_up(model: ImportedModel, up: str | None, forward: str | None, base: str | None) -> None:
    legs = stance.find_legs(model.bodies) if base in (None, "legs") else None
    given = [stance.axis_named(name) if name else known for name, known in ((up, model.up), (forward, None))]
    rotation = stance.orientation(legs, *given)
    model.bodies = [body.moved(rotation, np.zeros(3)) for body in model.bodies]
    if not (up and forward):
        ahead = stance.axis_name(rotation[0])
        above = stance.axis_name(rotation[2])
        model.notes.append(f"The model's {above} is taken as up, and its {ahead} as forward. See --up and --forward.")


def _body(
    model: ImportedModel, joints: Sequence[Joint], name: str, base: str | None, mass: float | None, notes: list[str]
) -> dict[str, Any]:
    """Return the model's text, and a biped's tables. Its `imu` only says where one would sit."""
    bodies = _completed(fused(model.bodies, {joint.name for joint in joints}), mass, notes)
    legs = stance.find_legs(bodies) if base in (None, "legs") else None
    if legs is None or not stance.has_hip_roll(legs):
        if base == "legs":
            raise InputError("No two legs were found. Each needs a hip that rolls, and hip, knee and ankle that pitch.")
        free = base == "free" if base else model.free or legs is not None
        if base is None:
            notes.append(f"It is taken to be {'loose, but no biped' if free else 'fixed to a bench'}. See --base.")
        lowest = min(body.points[:, 2].min(initial=0.0) for body in bodies)
        bodies = [body.moved(np.eye(3), np.array([0, 0, -lowest])) for body in bodies]
        return {"model_xml": write_mjcf(name, bodies, bodies[0].centre, free, {})}
    arms = stance.find_arms(bodies, legs)
    hips = np.mean([leg.anchors[0] for leg in legs], axis=0)
    shoulders = [arm[0].hinge.anchor[2] for arm in arms.values() if arm[0].hinge]
    origin = np.array([*hips[:2], max([*shoulders, bodies[0].centre[2], hips[2]])])  # Simulated pushes act here.
    biped, bodies, feet = stance.describe_legs(legs, bodies, notes)
    shift = -np.array([*hips[:2], min(body.points[:, 2].min() for body in bodies if body.name in feet)])
    bodies = [body.moved(np.eye(3), shift) for body in bodies]
    origin = origin + shift
    arms = {side: [body for body in bodies if any(body.name == one.name for one in arm)] for side, arm in arms.items()}
    imu_place = next((site.position for site in bodies[0].sites if site.name == model.imu_site), bodies[0].centre)
    return {
        "model_xml": write_mjcf(name, bodies, origin, True, feet),
        "biped": biped,
        "fall": contact_graph(bodies, biped, arms, feet, origin),
        "imu": Imu(position_in_torso=((imu_place - origin).round(4) + 0.0).tolist()),
    }


def _completed(bodies: list[ImportedBody], mass: float | None, notes: list[str]) -> list[ImportedBody]:
    """Give every body a mass, and one without a shape a rod to its children."""
    if light := [body.name for body in bodies[1:] if not body.mass]:
        notes.append(f"No mass, inertia or shape is given, so each weighs {LEAST_MASS * 1e3:g} g: {', '.join(light)}.")
    result = []
    for body in bodies:
        ends: list[Array] = [one.hinge.anchor for one in bodies if one.hinge and body.name in (one.name, one.parent)]
        body = body if body.mass else replace(body, centre=ends[0]).weighed(LEAST_MASS)
        if not body.shapes and len(ends) > 1 and np.ptp(ends, axis=0).max() > 0.01:
            rod = hull_shape(
                np.vstack([ImportedShape("sphere", np.array([0.006]), end).points for end in (*ends, body.centre)])
            )
            body = replace(body, shapes=(rod,))
        result.append(body if body.mass >= LEAST_MASS / 10 else body.weighed(LEAST_MASS / 10))
    if mass is not None:
        limbs = sum(body.mass for body in result[1:])
        torso = result[0]
        if not limbs < mass < 1000:
            raise InputError(f"The limbs alone weigh {limbs:.3g} kg, so the whole robot cannot weigh {mass:g} kg.")
        result[0] = replace(torso, mass=mass - limbs, inertia=torso.inertia * (mass - limbs) / torso.mass)
    return result


def _imu(keys: Mapping[str, Any], wiring: Wiring, wanted: bool, notes: list[str]) -> Imu | None:
    if not wanted:
        if "biped" in keys:
            notes.append("Without an IMU it has no gait and no fall guard. See --imu.")
        return None
    first = keys["joints"][0]
    newer = first.servo in models() and table_of(first.servo).protocol == 2
    imu = wiring.imu or Imu(board="OpenCR" if newer else "CM-730", bus=first.bus)
    if wiring.imu is None:
        notes.append(f"An IMU is assumed: the board {imu.board} at ID {imu.id}, as the gait needs one. See --no-imu.")
    return imu.model_copy(update={"position_in_torso": keys.get("imu", imu).position_in_torso})
