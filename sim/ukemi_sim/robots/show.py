"""A page that draws a robot in its poses, and turns each joint."""

import math
from pathlib import Path

import numpy as np

from ukemi_core.files import PathLike, write_text
from ukemi_core.robot import DEFAULT_ROBOT, Robot, load_robot
from ukemi_sim.physics.scene import Scene, load_spec
from ukemi_sim.report.drawing import drawing
from ukemi_sim.report.rendering import check_page_path, render

_STEPS = 11
_MOST_FRAMES = 600


def joint_table(robot: Robot) -> list[dict[str, str]]:
    """Return a row for each joint, for people."""
    return [
        {
            "joint": joint.name,
            "ID": str(joint.id),
            "servo": joint.servo,
            **({"bus": joint.bus} if robot.buses else {}),
            "direction": f"{joint.direction:+}",
            "zero": f"{math.degrees(joint.zero):.1f}°",
            "limits": "{:.0f}° to {:.0f}°".format(*np.degrees(joint.limits)),
        }
        for joint in robot.joints
    ]


def show_robot(robot: Robot | PathLike = DEFAULT_ROBOT, out: PathLike | None = None) -> Path:
    """Write a self-contained HTML page that draws a robot in its poses, and turns each joint through its range.

    Args:
        robot: The robot, its name or its file.
        out: The file to write; by default the robot's name with `.html`, in the current folder.

    Returns:
        The page's path.

    Raises:
        InputError: The robot cannot be read, the page cannot be written, or another kind of file is in its way.
    """
    robot = load_robot(robot)
    chosen = bool(out)
    out = Path(out or f"{Path(robot.name).name}.html")
    check_page_path(out, chosen)
    scene = Scene(robot, load_spec(robot))
    poses = [robot.home, *(name for name in robot.poses if name != robot.home)][:_MOST_FRAMES]
    frames = [scene.place(robot.pose(name)) for name in poses]
    turns = []
    steps = max(2, min(_STEPS, _MOST_FRAMES // len(robot.joints)))
    for index, joint in enumerate(robot.joints):
        angles = np.linspace(*joint.limits, steps)
        turns.append({"name": joint.name, "first": len(frames), "angles": np.degrees(angles).round().tolist()})
        for angle in angles:
            frames.append(frames[0].copy())
            frames[-1][scene.qpos[index]] = angle
    mass = scene.model.body_mass.sum()
    noun = "joints" if len(robot.joints) > 1 else "joint"
    facts = [f"{len(robot.joints)} {noun}", f"{mass:.2f} kg", f"{robot.rate:g} Hz"]
    facts += [f"{robot.voltage:g} V", f"IMU: {robot.imu.board}" if robot.imu else "no IMU"]
    content = {
        "title": robot.name,
        "facts": ", ".join(facts),
        "rows": joint_table(robot),
        "poses": poses,
        "turns": turns,
        "playback": drawing(scene, np.zeros(1), simulated=frames),
    }
    write_text(out, render("robot.html", content))
    return out
