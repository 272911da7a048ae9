"""Props: loose things that a task needs beside the robot, such as a ball to kick."""

from typing import Literal, Self

from pydantic import Field, model_validator

from ukemi_core.files import Document

_SIZES = {"sphere": 1, "cylinder": 2, "box": 3}


class Prop(Document):
    """A rigid thing that the operator lays down before a trial, and whose way they measure afterwards.

    It is plain data, so that the searches and the virtual robot can each build it into their own model.
    """

    name: str = Field(pattern=r"^[A-Za-z][A-Za-z0-9_ ]{0,39}$")
    """What the operator calls it."""
    shape: Literal["sphere", "cylinder", "box"]
    size: tuple[float, ...]
    """As in MuJoCo [m]: a sphere's radius, an upright cylinder's radius and half height, or a box's half sides."""
    mass: float = Field(gt=0, le=100)
    """[kg]"""
    grip: float = Field(default=0.6, gt=0, le=5)
    """The coefficient of its sliding friction on the floor."""
    slowing: float = Field(default=0.35, gt=0, le=10)
    """How quickly a sphere slows down as it rolls [m/s²]. The default suits a carpet."""
    gap: float | None = Field(default=None, ge=0, le=10)
    """For a biped: how far its near side lies ahead of the middle of the right toes [m]."""
    place_in_world: tuple[float, float, float] | None = None
    """For any robot, in place of `gap`: the point on which it stands, in the frame of the robot's model [m].

    A robot on a fixed base gets a table at that height. A robot on legs has its floor at zero.
    """

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.size) != _SIZES[self.shape] or not all(0 < length <= 10 for length in self.size):
            raise ValueError(f"the size of a {self.shape} is {_SIZES[self.shape]} lengths above 0 and up to 10 m")
        if (self.gap is None) == (self.place_in_world is None):
            raise ValueError("give either gap or place_in_world")
        return self

    @property
    def rolls(self) -> bool:
        """Whether it goes on by itself after the robot has stopped."""
        return self.shape == "sphere"

    @property
    def instruction(self) -> str:
        """What the operator is told to do with it."""
        if self.place_in_world is None:
            where = f"with its near side {(self.gap or 0) * 100:g} cm ahead of the middle of the right toes"
        else:
            x, y, z = (f"{length * 100:g}" for length in self.place_in_world)
            where = f"at x = {x}, y = {y} and z = {z} cm from the origin of the robot's model"
        return f"Lay the {self.name} {where}, and mark the place."


BALL = Prop(name="ball", shape="sphere", size=(0.03,), mass=0.03, gap=0.04)
"""The foam ball of the task kick. It lies clear of the knee."""
