"""What physically happened in a run of the adult, from MuJoCo's own contacts. It knows nothing of any goal."""

import math
from collections import defaultdict
from typing import NamedTuple

import mujoco
import numpy as np

from ukemi_core.types import Array
from ukemi_sim.coaching.performer import Film, part_of

_DEGREES = ("°", math.pi / 180)
SHOWN = {
    "distance": (" cm", 0.01),
    "flight": (" ms", 0.001),
    "turn": _DEGREES,
    "flip": _DEGREES,
    "tilt": _DEGREES,
    "speed": (" cm/s", 0.01),
}
LAST = 0.2
"""The end of a run [s]."""
_UPRIGHT, _STILL, _TALL = math.radians(20), 0.1, 0.85  # The trunk's tilt; [m/s]; the head's share of its full height.


class Steps(NamedTuple):
    """All that is judged of a run, with a row for each step."""

    time: Array
    qpos: Array
    qvel: Array
    ctrl: Array


def judge(model: mujoco.MjModel, film: Film | Steps) -> dict[str, float]:
    """Return figures in SI units.

    Returns:
        `distance` and `drop` of the feet; `flight`, the time without contact; the pelvis's `turn` to the left, with
        its share `turn_in_flight`, and its `flip` forward;
        the trunk's `tilt` and the fastest segment's `speed` at the end; `standing`, which is 1 if the
        body ends upright and at rest on both feet and nothing else; `peak_PART`, the greatest force on that part; and
        for each pair that touched, `PART_on_SURFACE`, the impulse [N s].
    """
    data = mujoco.MjData(model)
    wrench = np.zeros(6)
    step = model.opt.timestep
    figures: dict[str, float] = defaultdict(float)
    parts = [part_of(model, geom) for geom in range(model.ngeom)]
    feet = [model.site(name).id for name in ("l_foot", "r_foot")]
    root = model.site("root").id
    places = []
    axes = []
    flying = []
    last = []
    for index, (qpos, qvel) in enumerate(zip(film.qpos, film.qvel, strict=True)):
        data.qpos[:], data.qvel[:], data.ctrl[:] = qpos, qvel, film.ctrl[index]
        mujoco.mj_forward(model, data)
        forces: dict[str, float] = defaultdict(float)
        for number, pair in enumerate(data.contact.geom.tolist()):
            mujoco.mj_contactForce(model, data, number, wrench)
            part = parts[max(pair)]
            forces[part] += wrench[0]
            word = {"foot": "feet", "hand": "hands"}.get(part[2:], part)
            figures[f"{word}_on_{model.geom(min(pair)).name}"] += wrench[0] * step
        for part in ("head", "trunk"):
            figures[f"peak_{part}"] = max(figures[f"peak_{part}"], forces.get(part, 0.0))
        flying.append(not forces)
        places.append(data.site_xpos[feet].mean(axis=0))
        axes.append(data.site_xmat[root].copy())
        if film.time[index] >= film.time[-1] - LAST:
            mujoco.mj_subtreeVel(model, data)
            last.append((set(forces) == {"l_foot", "r_foot"}, np.linalg.norm(data.subtree_linvel[1:], axis=1).max()))
    matrices = np.array(axes)
    size = model.body("pelvis").pos[2] / 0.94
    trunk = data.site("head").xpos - data.site_xpos[root]
    tilt = math.acos(trunk[2] / np.linalg.norm(trunk))
    speed = max(speed for _, speed in last)
    tall = data.site("head").xpos[2] - places[-1][2] > _TALL * 1.64 * size
    standing = all(alone for alone, _ in last) and tall and tilt < _UPRIGHT and speed < _STILL * math.sqrt(size)
    turn, flip = (np.unwrap(np.arctan2(-matrices[:, a], matrices[:, b])) for a, b in ((1, 4), (6, 8)))
    figures |= {"distance": places[-1][0] - places[0][0], "drop": places[0][2] - places[-1][2]}
    figures |= {"flight": step * sum(flying), "turn_in_flight": np.diff(turn) @ flying[:-1]}
    figures |= {"turn": turn[-1] - turn[0], "flip": flip[-1] - flip[0], "tilt": tilt, "speed": speed}
    return {name: float(value) for name, value in (figures | {"standing": standing}).items()}
