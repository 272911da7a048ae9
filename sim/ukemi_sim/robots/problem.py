"""What `robot check` reports."""

from pathlib import Path
from typing import NamedTuple


class Problem(NamedTuple):
    """Something at a key of a file that keeps the robot from working; or, as a warning, that may."""

    file: Path
    key: str
    cause: str
    warning: bool = False

    def __str__(self) -> str:
        return f"{'warning' if self.warning else 'error'}: {self.file}: {f'{self.key}: ' * bool(self.key)}{self.cause}"
