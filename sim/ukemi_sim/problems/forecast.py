"""What the corrected simulator expects of a policy."""

from typing import Literal

from pydantic import Field

from ukemi_core.files import Document


class Forecast(Document):
    """The outcome of runs on robots that were drawn from the bias, under light shoves."""

    format: Literal["ukemi.forecast"] = "ukemi.forecast"
    version: Literal[1] = 1
    runs: int = Field(gt=0)
    falls: int = Field(ge=0)
    highest_cost: float
    """Among the runs that stayed up."""

    @property
    def fall_probability(self) -> float:
        """By Jeffreys's rule, so that no number of good runs makes it zero."""
        return (self.falls + 0.5) / (self.runs + 1)
