"""Writing data sets in LeRobot's layouts, with its columns and types."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow
import pyarrow.parquet

from ukemi_core.types import Array

FPS = 30
JOINTS = ("shoulder_pan", "shoulder_lift", "elbow_flex", "wrist_flex", "wrist_roll", "gripper")
NAMES = tuple(f"{joint}.pos" for joint in JOINTS)


def write_dataset(
    folder: Path,
    episodes: Sequence[tuple[Array, Array]],
    version: str = "v3.0",
    names: Any = NAMES,
    robot_type: str | None = "so101_follower",
) -> Path:
    """Write a data set without videos, and return its folder.

    Args:
        folder: Where it goes.
        episodes: The states and the actions of each, both of shape (frames, joints).
        version: Version 2 has a file for each episode, with lists of any length. Version 3 has one file, with a group
            of rows for each episode and lists of a fixed length.
        names: Of the columns of both.
        robot_type: As LeRobot names it.
    """
    width = episodes[0][0].shape[1]
    is_v2 = version.startswith("v2")
    vector = pyarrow.list_(pyarrow.float32(), -1 if is_v2 else width)
    tables = []
    for number, (state, action) in enumerate(episodes):
        frames = np.arange(len(state))
        columns = {
            "action": pyarrow.array(list(action.astype(np.float32)), vector),
            "observation.state": pyarrow.array(list(state.astype(np.float32)), vector),
            "timestamp": (frames / FPS).astype(np.float32),
            "frame_index": frames,
            "episode_index": np.full(len(frames), number),
        }
        tables.append(pyarrow.table(columns))
    chunk = folder / "data" / "chunk-000"
    chunk.mkdir(parents=True)
    if is_v2:
        for number, table in enumerate(tables):
            pyarrow.parquet.write_table(table, chunk / f"episode_{number:06d}.parquet")
    else:
        with pyarrow.parquet.ParquetWriter(chunk / "file-000.parquet", tables[0].schema) as writer:
            for table in tables:
                writer.write_table(table)
    feature = {"dtype": "float32", "shape": [width], "names": names}
    info = {
        "codebase_version": version,
        "robot_type": robot_type,
        "total_episodes": len(episodes),
        "fps": FPS,
        "features": {"action": feature, "observation.state": feature},
    }
    (folder / "meta").mkdir()
    (folder / "meta" / "info.json").write_text(json.dumps(info, indent=4))
    return folder
