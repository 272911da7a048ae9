"""What mjlab's metadata in an ONNX file says of a layout."""

import math
import re
from collections.abc import Mapping
from typing import Any

from ukemi_core.errors import InputError

_TERMS = {
    "base_ang_vel": "gyro",
    "imu_ang_vel": "gyro",
    "base_lin_vel": "linear_velocity",
    "imu_lin_vel": "linear_velocity",
    "base_lin_acc": "accelerometer",
    "imu_lin_acc": "accelerometer",
    "projected_gravity": "gravity",
    "joint_pos": "joint_position",
    "joint_pos_rel": "joint_position",
    "joint_vel": "joint_velocity",
    "joint_vel_rel": "joint_velocity",
    "actions": "last_action",
    "velocity_command": "command",
    "velocity_commands": "command",
}
_OF_THE_IMU = ("gyro", "linear_velocity", "accelerometer")  # mjlab reads these from the model's sensors.
_OF_A_HEAD = re.compile("head|neck", re.IGNORECASE)


class MjlabMetadata:
    """Each method returns a key of a layout, or None if the metadata does not tell it.

    Args:
        entries: The file's metadata.
        source: What error messages call the file.
        notes: Receives a sentence for each thing that is assumed.
    """

    def __init__(self, entries: Mapping[str, str], source: object, notes: list[str]) -> None:
        self._entries = entries
        self._source = source
        self._notes = notes

    def joints(self, actions: int) -> list[str] | None:
        """Return the joints that have an action, given how many actions the network has."""
        names = self._cells("joint_names")
        if names is None or len(names) == actions:
            return names
        idle = [name for name in names if _OF_A_HEAD.search(name)]
        if len(names) - len(idle) != actions:
            raise InputError(
                f"The metadata of {self._source} lists {len(names)} joints for {actions} actions. "
                "Name the joints that have an action in a layout."
            )
        self._notes.append(
            f"The metadata lists {len(names)} joints for {actions} actions, so {', '.join(idle)} is taken to have none."
        )
        return [name for name in names if name not in idle]

    def default_pose(self) -> dict[str, float] | None:
        """Return the angles by joint [rad]."""
        names = self._cells("joint_names")
        angles = self._numbers("default_joint_pos", len(names or ()))
        if names is None or angles is None:
            return None
        return {name: angle[0] for name, angle in zip(names, angles, strict=True)}

    def action_scale(self) -> float | list[float] | None:
        """Return one scale, or one for each action."""
        scales = self._numbers("action_scale")
        return _one_or_all([scale[0] for scale in scales]) if scales else None

    def observation(self, imu_site: str | None) -> list[dict[str, Any]] | None:
        """Return the terms. The metadata names no frames, so the IMU's terms get the model's `imu_site`."""
        names = self._cells("observation_names")
        if names is None:
            return None
        scales = self._numbers("observation_terms_scale", len(names))
        clips = self._numbers("observation_terms_clip", len(names))
        histories = self._numbers("observation_terms_history_length", len(names))
        terms: list[dict[str, Any]] = []
        for index, name in enumerate(names):
            term: dict[str, Any] = {"term": _TERMS.get(name, name)}
            if term["term"] in _OF_THE_IMU and imu_site:
                term["frame"] = imu_site
                self._notes.append(f"The metadata has no frame for {name}, so it is taken along the site {imu_site}.")
            if scales:
                term["scale"] = _one_or_all(scales[index])
            if clips and any(map(math.isfinite, clips[index])):
                term["clip"] = [max(-1e30, min(bound, 1e30)) for bound in clips[index]]
            if histories:
                term["history"] = max(histories[index][0], 1)
            terms.append(term)
        return terms

    def _cells(self, key: str) -> list[str] | None:
        text = self._entries.get(key, "").strip()
        return [cell.strip() for cell in text.split(",")] if text else None

    def _numbers(self, key: str, count: int | None = None) -> list[list[float]] | None:
        """Return each cell's numbers. Commas part the cells, and semicolons the numbers within one."""
        cells = self._cells(key)
        if cells is None:
            return None
        remedy = "Say it in a layout, which outranks the metadata."
        try:
            numbers = [[float(text) for text in cell.split(";")] for cell in cells]
        except ValueError:
            raise InputError(f"The metadata {key} of {self._source} is not a list of numbers. {remedy}") from None
        if count is not None and len(numbers) != count:
            raise InputError(f"The metadata {key} of {self._source} has {len(numbers)} entries, not {count}. {remedy}")
        return numbers


def _one_or_all(numbers: list[float]) -> float | list[float]:
    return numbers[0] if len(numbers) == 1 else numbers
