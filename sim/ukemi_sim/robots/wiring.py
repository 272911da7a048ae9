"""What is known of a new robot's servos, whichever file or scan it came from."""

from dataclasses import dataclass, field

from ukemi_core.robot import MAIN_BUS, Imu


@dataclass(frozen=True)
class ServoEntry:
    """The keys of a joint, as far as they are known. Angles are in radians."""

    name: str
    id: int
    servo: str | None = None
    direction: int = 1
    zero: float = 0.0
    limits: tuple[float, float] | None = None
    bus: str = MAIN_BUS
    is_centred: bool = False
    """Whether `zero` is merely the middle of a measured range, and so says nothing of the model's zero."""


@dataclass
class Wiring:
    """Servos, the rates of their buses where known [baud], and an IMU that answered or was listed."""

    servos: list[ServoEntry]
    baud_rates: dict[str, int] = field(default_factory=dict)
    imu: Imu | None = None
    notes: list[str] = field(default_factory=list)
