"""How a fall begins. The world's axes are x forward, y left and z up; the paper's are z, x and y."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field

from ukemi_core.files import Document
from ukemi_core.rotations import GRAVITY

_Speed = Annotated[float, Field(ge=-10, le=10)]
_Spin = Annotated[float, Field(ge=-15, le=15)]
_Degrees = Annotated[float, Field(ge=-360, le=360)]

START_POSE = np.radians([10, 0, 30, 30, 0, 20, 25, 5, 15, 5])
"""Of every fall, a rag doll's too: a loose stand. See `character.GROUPS`."""
SCATTER = 2.0, 0.05, 0.05
"""By how much a seed changes each axis of the attitude [°], the velocity [m/s] and the spin [rad/s]: one deviation."""


class Shove(Document):
    """A blow in the air, which the controller does not expect."""

    time: float = Field(ge=0, le=4)
    """[s]. One that would come after hands or feet have begun to reach for the floor is left out."""
    velocity: tuple[_Speed, _Speed, _Speed] = (0, 0, 0)
    """Added to the whole body's [m/s]."""
    spin: tuple[_Spin, _Spin, _Spin] = (0, 0, 0)
    """Likewise [rad/s]."""


class Start(Document):
    """A body in the air, moving as one rigid piece."""

    height: float = Field(ge=1.5, le=20)
    """Of the centre of mass [m]."""
    velocity: tuple[_Speed, _Speed, _Speed] = (0, 0, 0)
    """[m/s]"""
    spin: tuple[_Spin, _Spin, _Spin] = (0, 0, 0)
    """About the world's axes [rad/s]. The second is a forward somersault."""
    attitude_degrees: tuple[_Degrees, _Degrees, _Degrees] = (0, 0, 0)
    """Of the pelvis: turns about the world's x, y and z, in that order. Zero is upright and facing x."""
    strategy: Literal["auto", "feet", "hands"] = "auto"
    shove: Shove | None = None

    def scattered(self, random: np.random.Generator, share: float = 1.0) -> Self:
        """Return a start that differs by a share of `SCATTER`."""
        names = "attitude_degrees", "velocity", "spin"
        changed = {
            name: tuple(random.normal(getattr(self, name), share * size).tolist())
            for name, size in zip(names, SCATTER, strict=True)
        }
        return self.model_copy(update=changed)


def time_to(height: float, rising: float, lower: float) -> float:
    """Return how long a free fall takes to come down to a `lower` height [s]."""
    return (rising + math.sqrt(rising**2 + 2 * GRAVITY * max(height - lower, 0.0))) / GRAVITY


PUBLISHED = (
    Start(strategy="hands", height=10.6, velocity=(4, 0, 0), spin=(0, 8.7, 0)),
    Start(strategy="hands", height=5.8, velocity=(2.3, 0, 0), spin=(0, 5, 0)),
    Start(strategy="hands", height=10.6, velocity=(6, 0, 0), spin=(0, 2.5, 0), attitude_degrees=(0, -45, 0)),
    Start(strategy="hands", height=2.5, velocity=(8, 0, 0.4), spin=(0, 5, 0), attitude_degrees=(0, -65, 0)),
    Start(strategy="feet", height=6.0, velocity=(5, 0, 0), spin=(-5.8, 4, -1), attitude_degrees=(40, -20, 35)),
    Start(strategy="feet", height=2.7, velocity=(0, 0, -1), attitude_degrees=(0, 12, 0)),
    Start(strategy="feet", height=5.5, velocity=(0, 1, 0), spin=(0, 0, 5)),
    Start(strategy="feet", height=9.6, velocity=(-3.5, -2, 0), spin=(-3.9, 0.9, 2.1)),
)
"""The paper's Table 2, in its order. It gives no attitudes, so these are ours."""
