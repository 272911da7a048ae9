"""Completing a network's layout from its owner's file, the ONNX metadata and the robot."""

from collections.abc import Mapping
from typing import Any, Literal

import mujoco
from pydantic import Field

from ukemi_control.networks.layout import Layout, Quaternion
from ukemi_core import rotations
from ukemi_core.errors import InputError, unknown
from ukemi_core.files import Document, PathLike, check_format, read_toml, validate
from ukemi_core.robot import Robot
from ukemi_sim.networks.mjlab import MjlabMetadata
from ukemi_sim.physics.scene import ROOT, Scene, load_spec

USUAL_RATE = 50.0
"""At which mjlab, Playground and Isaac Lab run their walks [Hz]."""


class LayoutFile(Document):
    """A `Layout` as people write it. Whatever the metadata tells may be left out."""

    format: Literal["ukemi.layout"] = "ukemi.layout"
    version: Literal[1] = 1
    rate: float | None = None
    joints: list[str] | None = None
    default_pose: str | list[float] | dict[str, float] | None = None
    observation: list[dict[str, Any]] | None = None
    history: int = 1
    newest_first: bool = False
    action: dict[str, Any] = {}
    servos: dict[str, Any] | None = None
    state: dict[str, str] = Field(default={}, max_length=16)


def read_layout(path: PathLike) -> LayoutFile:
    """Read a layout's TOML file. Raises `InputError` if it is none."""
    content = read_toml(path)
    check_format({"format": "ukemi.layout"} | content, "layout", 1, path)
    return validate(LayoutFile, content, path)


def torso_frames(robot: Robot) -> dict[str, Quaternion]:
    """Return the orientation in the torso of each named site that is fixed to it."""
    scene = Scene(robot, load_spec(robot))
    model = scene.model
    data = mujoco.MjData(model)
    mujoco.mj_kinematics(model, data)
    torso_axes = data.xmat[scene.torso].reshape(3, 3)
    frames = {}
    for index in range(model.nsite):
        site = model.site(index)
        if site.name and model.body_weldid[site.bodyid[0]] == scene.torso:
            w, x, y, z = rotations.from_matrix(torso_axes.T @ data.site_xmat[index].reshape(3, 3)).round(9).tolist()
            frames[site.name] = w, x, y, z
    return frames


def completed(
    given: LayoutFile, metadata: MjlabMetadata, robot: Robot, actions: int, source: PathLike, notes: list[str]
) -> Layout:
    """Make a whole layout, in which every frame is a quaternion.

    Args:
        given: What the owner says. It outranks the metadata.
        metadata: What the ONNX file says.
        robot: Has the sites and poses that the layout may name.
        actions: How many the network has.
        source: What error messages call the layout.
        notes: Receives a sentence for each thing that is assumed.

    Returns:
        The layout.

    Raises:
        InputError: Neither says something that is needed, or what they say cannot be used.
    """
    frames = torso_frames(robot)
    imu_site = next((name for name in frames if "imu" in name.lower() and not name.startswith("ukemi_")), None)
    keys = given.model_dump()
    keys["joints"] = given.joints or metadata.joints(actions)
    keys["observation"] = given.observation or metadata.observation(imu_site)
    keys["default_pose"] = metadata.default_pose() if given.default_pose is None else given.default_pose
    scale = given.action["scale"] if "scale" in given.action else metadata.action_scale()
    keys["action"] = given.action | {"scale": scale}

    needed = {key: keys[key] for key in ("joints", "default_pose", "observation")} | {"action.scale": scale}
    if missing := [key for key, value in needed.items() if value is None]:
        raise InputError(
            f"Neither the network's metadata nor a layout gives its {', '.join(missing)}. "
            "Write them in a layout, as in examples/layouts, and pass it with --layout."
        )
    if given.rate is None:
        keys["rate"] = USUAL_RATE
        notes.append(f"No layout gives the network's rate, so it is taken to be {USUAL_RATE:g} Hz.")
    if given.servos is None:
        notes.append("No layout gives the servos that the network was trained for, so it gets the robot's own gains.")
    if robot.biped:
        keys["legs"] = {"left": robot.biped.left, "right": robot.biped.right}
    keys["default_pose"] = _pose_by_name(keys["default_pose"], keys["joints"], robot, source)
    return _with_frames(validate(Layout, keys, source), frames, robot)


def _pose_by_name(
    pose: str | list[float] | dict[str, float], joints: list[str], robot: Robot, source: PathLike
) -> dict[str, float]:
    if isinstance(pose, str):
        return dict(zip(robot.joint_names, robot.pose(pose).tolist(), strict=True))
    if isinstance(pose, dict):
        return pose
    if len(pose) != len(joints):
        raise InputError(f"{source} cannot be used. default_pose has {len(pose)} angles for {len(joints)} joints.")
    return dict(zip(joints, pose, strict=True))


def _with_frames(layout: Layout, frames: Mapping[str, Quaternion], robot: Robot) -> Layout:
    terms = []
    for term in layout.observation:
        frame = term.frame
        if isinstance(frame, str) and frame not in frames:
            raise unknown(f"site on the torso of {robot.name}", frame[:80], frames)
        if isinstance(frame, str):
            frame = frames[frame]
        elif frame is None and term.is_vector:
            frame = frames.get(ROOT)
        terms.append(term.model_copy(update={"frame": frame}))
    return layout.model_copy(update={"observation": tuple(terms)})
