"""Writing a new robot's file for people to edit."""

from collections.abc import Mapping, Sequence
from typing import Any

import tomli_w

from ukemi_core.robot import Robot, RobotFile


def as_toml(robot: Robot, notes: Sequence[str]) -> str:
    """Write out a robot file, with one line for each joint and contact.

    Args:
        robot: The robot.
        notes: Sentences to put at the top, as comments.

    Returns:
        The file's text.
    """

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
        {key: value for key, value in joint.model_dump(mode="json").items() if key in {*entries, "direction", "zero"}}
        for joint, entries in zip(robot.joints, content["joints"], strict=True)
    ]
    content |= {"imu": robot.imu.model_dump(mode="json")} if robot.imu else {}
    lines = [f"# {''.join(c if c.isprintable() else ' ' for c in note)}" for note in notes]
    lines += ['format = "ukemi.robot"', "version = 1"]
    lines += [line(key, value) for key, value in content.items() if not isinstance(value, dict | list)]
    for key in ("joints", "exercise"):
        lines += ["", f"{key} = [", *(f"  {inline(entry)}," for entry in content[key]), "]"]
    contacts = content.get("fall", {}).pop("contacts", None)
    lines += [
        text for key in ("imu", "lerobot", "biped", "fall") if key in content for text in table(key, content[key])
    ]
    lines += table("fall.contacts", contacts) if contacts else []
    for key in ("buses", "poses"):
        lines += [text for name, entries in content.get(key, {}).items() for text in table(f"{key}.{name}", entries)]
    return "\n".join(lines) + "\n"
