"""Runs a routine on the adult: PD control towards each phase's pose, and the virtual forces on top."""

import math
from typing import NamedTuple

import mujoco
import numpy as np

from ukemi_control.representations.routine import Mixer, Routine, Touch
from ukemi_core.errors import InputError, unknown
from ukemi_core.types import Array
from ukemi_sim.coaching.forces import CHANNELS, LIMBS
from ukemi_sim.coaching.stepping import PARTS, perform
from ukemi_sim.coaching.survey import SITES, Attempts, Views, blank
from ukemi_sim.physics.adult import HEIGHT, adult_spec

TOUCHING = {"feet": ("l_foot", "r_foot"), "hands": ("l_hand", "r_hand"), "body": PARTS} | {one: (one,) for one in PARTS}
"""The parts that each word of a contact stands for."""


class Anatomy(NamedTuple):
    """A model and its data as compiled code sees them. Joints are the model's hinges, geoms the body's."""

    model: int
    data: int
    timestep: float
    size: float
    mass: float
    own: Array  # Each joint's place among those of the whole body.
    columns: Array  # The reverse, or -1.
    chains: Array  # Each limb's joints, and then -1.
    leads: Array  # Whether a joint that is too weak holds the rest of its limb back.
    stands_for: Array  # Each limb's part.
    parts: Array  # Each geom's.
    sizes: Array
    boxes: Array
    strength: Array
    limits: Array
    qpos: Array
    qvel: Array
    angle: Array
    speed: Array
    bias: Array
    ctrl: Array
    xanchor: Array
    xaxis: Array
    geom_xpos: Array
    geom_xmat: Array
    cfrc_ext: Array
    goal: Array
    origin: Array
    row: Array
    gaps: Array
    touching: Array


class PhasePlan(NamedTuple):
    """The start, and for each phase its event and what may touch, shape (phases, parts, surfaces)."""

    qpos: Array
    surface: Array
    awaited: Array
    leaves: Array
    allowed: Array


class Film(NamedTuple):
    """One run, step by step."""

    time: Array
    phase: Array
    qpos: Array
    qvel: Array
    ctrl: Array
    attempt: Attempts


def part_of(model: mujoco.MjModel, geom: int) -> str:
    """Return which of `PARTS` a geom of the body belongs to."""
    name = model.body(model.geom_bodyid[geom]).name
    return name if name in PARTS else "trunk"


class Performer:
    """A routine on the whole body, or if it is symmetric and sagittal, on the quicker `planar` one."""

    def __init__(self, routine: Routine, planar: bool = False) -> None:
        shape = routine.height or HEIGHT, routine.mass, routine.obstacles
        self.model = model = adult_spec(*shape, planar=planar).compile()
        whole = adult_spec(*shape).compile() if planar else model
        self.joints = [whole.joint(index).name for index in range(1, whole.njnt)]
        if len(routine.start) != len(self.joints):
            raise InputError(f"The routine's start needs {len(self.joints)} angles. Coach the skill again.")
        self._data = mujoco.MjData(model)
        self._mixer = Mixer(routine, self.joints, CHANNELS)
        self._surfaces = ["floor", *(box.name for box in routine.obstacles)]
        self._body = self._anatomy(routine, planar)
        sites = np.array([model.site(_left(name, planar)).id for name in SITES])
        self._views = Views.of(self._data, sites, 1)
        self._plan = self._planned(routine, planar)

    def attempt(self, dials: Array, phases: int) -> Attempts:
        """Run the first phases for each row of dials, shape (runs, dials)."""
        attempts = blank(len(dials), phases, len(self.joints))
        no_film = np.zeros((0, 1))
        for run, channels in enumerate(self._mixer.mix(dials)):
            ending = perform(self._body, self._views, self._plan, channels, attempts.rows[run], no_film)
            attempts.phase[run], attempts.way[run], attempts.shortfall[run], _ = ending
        return attempts

    def film(self, dials: Array) -> Film:
        """Run all phases with dials of shape (dials,). After a failure it goes on for a moment."""
        model = self.model
        channels = self._mixer.mix(dials[None])[0]
        attempt = blank(1, len(channels), len(self.joints))
        seconds = channels[:, 2 * len(self.joints)]
        steps = math.ceil((seconds.clip(0, 20).sum() + 1) / model.opt.timestep)
        film = np.zeros((steps, 1 + model.nq + model.nv + model.nu))
        ending = perform(self._body, self._views, self._plan, channels, attempt.rows[0], film)
        attempt.phase[0], attempt.way[0], attempt.shortfall[0], steps = ending
        phase, qpos, qvel, ctrl = np.split(film[:steps], np.cumsum([1, model.nq, model.nv]), axis=1)
        return Film(np.arange(len(qpos)) * model.opt.timestep, phase[:, 0].astype(int), qpos, qvel, ctrl, attempt)

    def _anatomy(self, routine: Routine, planar: bool) -> Anatomy:
        model = self.model
        data = self._data
        count = self.model.nu
        first = len(self._surfaces)
        names = [model.actuator(index).name for index in range(count)]
        chains = np.full((len(LIMBS), 7), -1)
        for chain, limb in zip(chains, LIMBS, strict=True):
            words = ("shoulder", "elbow", "wrist") if "hand" in limb else ("hip", "knee", "ankle")
            own = [index for index, name in enumerate(names) if name.startswith(tuple(limb[:2] + w for w in words))]
            chain[: len(own)] = own
        if planar:  # Both sides' forces act on the one limb.
            chains[1::2] = chains[::2]
        arrays = {
            "own": np.array([self.joints.index(name) for name in names]),
            "columns": np.array([names.index(n) if (n := _left(j, planar)) in names else -1 for j in self.joints]),
            "chains": chains,
            "leads": np.array([name.endswith(("hip_pitch", "knee", "shoulder_pitch", "elbow")) for name in names]),
            "stands_for": np.array([PARTS.index(_left(limb, planar)) for limb in LIMBS]),
            "parts": np.array([PARTS.index(part_of(model, geom)) for geom in range(first, model.ngeom)]),
            "sizes": model.geom_size[first:],
            "boxes": np.array([(box.near, box.far, box.height) for box in routine.obstacles]).reshape(-1, 3),
            "strength": model.actuator_ctrlrange[:, 1].copy(),
            "limits": np.zeros((count, 2)),
            "angle": data.qpos[-count:],
            "speed": data.qvel[-count:],
            "bias": data.qfrc_bias[-count:],
            "goal": np.zeros(count),
            "origin": np.zeros(count),
            "row": blank(1, 1, len(self.joints)).rows[0, 0],
            "gaps": np.zeros((len(PARTS), first)),
            "touching": np.zeros(len(LIMBS), dtype=bool),
        }
        arrays |= {name: getattr(data, name) for name in ("qpos", "qvel", "ctrl", "cfrc_ext")}
        arrays |= {name: getattr(data, name)[-count:] for name in ("xanchor", "xaxis")}
        arrays |= {name: getattr(data, name)[first:] for name in ("geom_xpos", "geom_xmat")}
        size = (routine.height or HEIGHT) / HEIGHT
        mass = float(model.body_subtreemass[1])
        return Anatomy(model._address, data._address, model.opt.timestep, size, mass, **arrays)

    def _planned(self, routine: Routine, planar: bool) -> PhasePlan:
        count = len(routine.phases)
        surface = np.full(count, -1)
        awaited = np.zeros((count, len(PARTS)), dtype=bool)
        allowed = np.zeros((count, len(PARTS), len(self._surfaces)), dtype=bool)
        for index, phase in enumerate(routine.phases):
            for contact in (*phase.support, *filter(None, [phase.until])):
                parts, other = self._indices(contact)
                allowed[index, parts, other] = True
                if contact is phase.until:
                    surface[index] = other
                    awaited[index, parts] = True
        leaves = np.array([phase.leaves for phase in routine.phases])
        return PhasePlan(self._standing(routine, planar), surface, awaited, leaves, allowed)

    def _indices(self, contact: Touch) -> tuple[list[int], int]:
        if contact.part not in TOUCHING:
            raise unknown("part", contact.part, TOUCHING)
        if contact.surface not in self._surfaces:
            raise unknown("surface", contact.surface, self._surfaces)
        return [PARTS.index(part) for part in TOUCHING[contact.part]], self._surfaces.index(contact.surface)

    def _standing(self, routine: Routine, planar: bool) -> Array:
        """Return the start pose with its soles flat, their middle over the origin, on whatever is there."""
        model = self.model
        data = self._data
        feet = self._views.sites[5:7]
        self._body.angle[:] = np.array(routine.start)[self._body.own]
        mujoco.mj_kinematics(model, data)
        pitch = math.atan2(data.site_xmat[feet[0], 6], data.site_xmat[feet[0], 8])
        if planar:
            data.qpos[2] = pitch
        else:
            data.qpos[3:7] = math.cos(pitch / 2), 0, math.sin(pitch / 2), 0
        mujoco.mj_kinematics(model, data)
        ground = max((box.height for box in routine.obstacles if box.near <= 0 <= box.far), default=0.0)
        data.qpos[0] -= data.site_xpos[feet, 0].mean()
        data.qpos[1 if planar else 2] += ground - data.site_xpos[feet, 2].min()
        return data.qpos.copy()


def _left(name: str, planar: bool) -> str:
    return f"l_{name[2:]}" if planar and name.startswith("r_") else name
