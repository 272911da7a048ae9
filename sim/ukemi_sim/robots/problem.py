"""What `robot check` reports."""

from pathlib import Path
from typing import NamedTuple


class Defect(NamedTuple):
    """Something in a robot's files that keeps it from working, or a warning of something that may."""

    file: Path
    """The file that it is in."""
    key: str
    """The key in that file, such as `joints.elbow.limits`. It is empty for a problem of the whole file."""
    cause: str
    """What is wrong."""
    warning: bool = False
    """Whether it is only a warning."""

    def __str__(self) -> str:
        severity = "warning" if self.warning else "error"
        place = f"{self.file}: {self.key}" if self.key else str(self.file)
        return f"{severity}: {place}: {self.cause}"


Problem = Defect
"""An earlier name."""
