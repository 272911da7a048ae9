"""What is asked of a workshop, and what it answers. Files are named by their hash alone."""

import hashlib
from typing import Literal

from pydantic import Field

from ukemi_core.files import Document
from ukemi_core.parcels import Blob, Parcel
from ukemi_sim.logs import MAX_LOGS


class Job(Document):
    """A call of `learn` or of `refine`, which explain the fields. For `learn`, `bias` is the first guess."""

    kind: Literal["learn", "refine"]
    robot: str
    """The description's digest."""
    seed: int = Field(ge=0, lt=2**64)
    bias: Blob | None = None
    trials: tuple[Parcel, ...] = Field(default=(), max_length=MAX_LOGS)
    gaussian_process: bool = True
    task: str = ""
    start: Blob | None = None
    method: str | None = None
    generations: int = Field(default=1, ge=1, le=10_000)

    @property
    def name(self) -> str:
        """Equal jobs have equal names, so asking again repeats no work."""
        return f"{self.kind}_{hashlib.sha256(self.model_dump_json().encode()).hexdigest()[:16]}"


class JobReport(Document, extra="ignore"):
    """How a job stands, and why if it has no result."""

    state: Literal["working", "done", "nothing_to_learn", "failed"]
    reason: str = ""
    result: Blob | None = None
