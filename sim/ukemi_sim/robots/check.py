"""Finding everything that is wrong with a robot's files, in one pass."""

import contextlib
import difflib
import math
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import mujoco
from pydantic import ValidationError

from ukemi_control.guarding import guard_warnings, library_of
from ukemi_control.policy import load_policy
from ukemi_core.errors import InputError
from ukemi_core.files import PathLike, check_format, read_toml
from ukemi_core.robot import MAIN_BUS, UNCHECKED, Robot, RobotFile, robot_path, with_model
from ukemi_core.robot.bounds import impossible_settings
from ukemi_dynamixel.models import models, obstacles, table_of, travel
from ukemi_dynamixel.pd import shortfalls
from ukemi_sim.physics.dynamics import motor_of
from ukemi_sim.physics.scene import Scene, load_spec
from ukemi_sim.robots.mechanics import check_mechanics
from ukemi_sim.robots.problem import Defect

_STAND_INS: dict[str, Any] = {"name": "?", "model": "", "rate": 50, "voltage": 12, "poses": {"rest": {}, "stand": {}}}
_JOINT_STAND_INS: dict[str, Any] = {"servo": "XM430", "limits": (-1e3, 1e3)}
_ROUNDS = 6


def check_robot(robot: PathLike) -> list[Defect]:
    """Find the problems of a robot's file, its model and its policies, in one pass. No port is opened.

    Args:
        robot: The name of a shipped robot, or the path of a robot file.

    Returns:
        The errors, and then the warnings. A file that cannot be parsed gives one error, and a sound robot none.

    Raises:
        InputError: There is no such robot.
    """
    path = robot_path(robot)
    try:
        content = read_toml(path)
        check_format(content, "robot", 1, path)
    except InputError as error:
        return [Defect(path, "", str(error).removeprefix(f"{path} "))]
    problems: list[Defect] = []
    description, replaced_keys = _description(content, path, problems)
    if description is not None:
        errors = [*description.conflicts()]
        # A leg's length is held against the model's below, which says more.
        errors += [(key, cause) for key, cause in impossible_settings(description) if not key.startswith("biped.")]
        if all(part.bus in (MAIN_BUS, *description.buses) for part in description.parts):
            errors += obstacles(description)
            if not problems:
                problems += [Defect(path, key, cause, warning=True) for key, cause in _doubts(description)]
        errors += _beyond_reach(description, replaced_keys)
        problems += [Defect(path, key, cause) for key, cause in errors if not _follows_from(key, cause, replaced_keys)]
        sound = all(problem.warning for problem in problems)
        problems += _of_files(description, path, sound)
    return sorted(dict.fromkeys(problems), key=lambda problem: problem.warning)


def _description(content: dict[str, Any], path: Path, problems: list[Defect]) -> tuple[RobotFile | None, set[str]]:
    """Note each bad key and put something harmless in its place, so that the rest can be checked. Returns those too."""
    replaced: set[str] = set()
    for _ in range(_ROUNDS):
        try:
            return RobotFile.model_validate(content, context=UNCHECKED), replaced
        except ValidationError as error:
            found: list[Any] = error.errors()
        whole = [one for one in found if one["loc"] != ("joints",) or not content.get("joints") or len(found) == 1]
        for one in whole:
            key = _key(content, one["loc"])
            cause = one["msg"].removeprefix("Value error, ")
            if one["type"] == "extra_forbidden":
                near = difflib.get_close_matches(str(one["loc"][-1]).lower(), _known_keys(), 1)
                cause = "there is no such key" + "".join(f"; is it {name}?" for name in near)
            elif isinstance(one["input"], str | int | float):
                cause += f", not {str(one['input'])[:40]!r}"
            if key not in replaced:
                problems.append(Defect(path, key, cause))
        for one in whole:
            replaced |= {_key(content, one["loc"]), str(one["loc"][0])} if one["type"] != "extra_forbidden" else set()
            with contextlib.suppress(KeyError, IndexError, TypeError, AttributeError):
                _replace(content, one["loc"], one["type"] == "extra_forbidden")
    return None, replaced


@cache
def _known_keys() -> list[str]:
    schema = RobotFile.model_json_schema()
    return sorted({key for table in (schema, *schema["$defs"].values()) for key in table["properties"]})


def _key(content: dict[str, Any], place: tuple) -> str:
    """A joint goes by its name, which people can search for."""
    parts = list(place)
    if len(parts) > 1 and parts[0] == "joints":
        with contextlib.suppress(KeyError, IndexError, TypeError):
            parts[1] = content["joints"][parts[1]]["name"]
    return ".".join(map(str, parts))


def _replace(content: dict[str, Any], place: tuple, extra: bool) -> None:
    top = place[0]
    if extra or (top == "poses" and len(place) == 3):
        table = content
        for part in place[:-1]:
            table = table[part]
        del table[place[-1]]
    elif top == "joints":
        joint = content["joints"][place[1]]
        index = place[1]
        stand_ins = _JOINT_STAND_INS | {"id": 252 - index, "name": f"?{index}"}
        for key in place[2:3] or ("limits", "gain", "stiffness", "damping"):
            joint.pop(key, None)
            joint |= {key: stand_ins[key]} if key in stand_ins else {}
    else:
        content.pop(top, None)
        content |= {top: _STAND_INS[top]} if top in _STAND_INS else {}


def _follows_from(key: str, cause: str, replaced: set[str]) -> bool:
    """What only a stand-in causes is no problem of the user's."""
    return key.partition(".")[0] in replaced - {"joints"} or (
        "tendon" in cause and bool({"tendons", "camera"} & replaced)
    )


def _beyond_reach(robot: RobotFile, replaced: set[str]) -> Iterator[tuple[str, str]]:
    for joint in robot.joints:
        if joint.servo not in models() or any(f"{key}.".startswith(f"joints.{joint.name}.") for key in replaced):
            continue
        reach = travel(joint.servo, joint.direction, joint.zero)
        slack = motor_of(joint.servo).tick / 2
        if reach and table_of(joint.servo).circular:  # The driver takes the turn that the joint moves in.
            turns = round((sum(joint.limits) - sum(reach)) / 2 / math.tau)
            reach = reach[0] + turns * math.tau, reach[1] + turns * math.tau
        if reach and (joint.limits[0] < reach[0] - slack or joint.limits[1] > reach[1] + slack):
            cause = f"with this zero an {joint.servo} reaches {reach[0]:.3f} to {reach[1]:.3f} rad. Are they degrees?"
            yield f"joints.{joint.name}.limits", cause


def _doubts(robot: RobotFile) -> Iterator[tuple[str, str]]:
    for bus, servo in dict.fromkeys((joint.bus, joint.servo) for joint in robot.joints if joint.servo in models()):
        voltage = robot.bus(bus).voltage
        (lowest, highest) = models()[servo].supply or (0, math.inf)
        if not lowest <= voltage <= highest:
            key = "voltage" if bus == MAIN_BUS else f"buses.{bus}.voltage"
            yield key, f"an {servo} takes {lowest:g} to {highest:g} V, not {voltage:g}"
    for joint in robot.joints:
        if max(map(abs, joint.limits)) > 4 * math.tau and not robot.tendons:
            yield f"joints.{joint.name}.limits", "they span many turns. Are they degrees? They must be radians"


def _of_files(description: RobotFile, path: Path, sound: bool) -> Iterator[Defect]:
    """Check the model and the policies. Only a `sound` description is worth simulating."""
    if not description.model:
        return
    try:
        robot = with_model(description, path)
    except InputError as error:
        yield Defect(path, "model", str(error))
        return
    try:
        hinges = {
            j.name for j in mujoco.MjSpec.from_string(robot.model_xml).joints if j.type == mujoco.mjtJoint.mjJNT_HINGE
        }
        missing = [name for name in robot.joint_names if name not in hinges and not name.startswith("?")]
        for name in missing:
            near = "".join(
                f"; is it {one}?" for one in difflib.get_close_matches(name, hinges - set(robot.joint_names), 1)
            )
            yield Defect(path, f"joints.{name}.name", f"{robot.model} has no hinge of this name{near}")
        scene = Scene(robot, load_spec(robot)) if hinges >= {*robot.joint_names, *robot.leg_joint_names} else None
        if scene and sound:
            yield from check_mechanics(scene, path, sorted(hinges - set(robot.joint_names)))
    except (InputError, ValueError) as error:
        yield Defect(path.parent / robot.model, "", " ".join(str(error).split()))
        return
    bodies = {scene.model.body(index).name for index in range(scene.model.nbody)} if scene else None
    for name, contact in robot.fall.contacts.items() if robot.fall and bodies else ():
        for body in sorted(set(contact.on) - (bodies or set())):
            yield Defect(path, f"fall.contacts.{name}.on", f"{robot.model} has no body {body!r}")
    if sound and scene:
        yield from _of_policies(robot, path)


def _of_policies(robot: Robot, path: Path) -> Iterator[Defect]:
    try:
        library_of(robot)
    except InputError as error:
        yield Defect(path, "fall.library", str(error))
    for task in robot.policies:
        try:
            if file := robot.policy_path(task):
                load_policy(file, robot)
        except InputError as error:
            yield Defect(path, f"policies.{task}", str(error))
    yield from (Defect(path, "joints", text, warning=True) for text in shortfalls(robot))
    yield from (Defect(path, "fall.library" if robot.imu else "imu", text, True) for text in guard_warnings(robot))
