"""Opening a robot's Dynamixel buses, without asking anything on them."""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from ukemi_core.clock import Clock
from ukemi_core.operator import BenchOperator, Operator, as_bench_operator
from ukemi_core.ports import open_site
from ukemi_core.robot import Robot
from ukemi_core.side_channel import SideChannel
from ukemi_dynamixel.bus import Bus
from ukemi_dynamixel.models import check_drivable


@dataclass(frozen=True)
class Ports:
    """Open buses by name, whoever stands beside the robot, and the line to it if it is virtual."""

    buses: dict[str, Bus]
    operator: Operator
    channel: SideChannel | None

    @property
    def bench_operator(self) -> BenchOperator:
        """The operator, for work that needs more of them than a trial does."""
        return as_bench_operator(self.operator)


@contextlib.contextmanager
def open_buses(robot: Robot, paths: Mapping[str, str], clock: Clock) -> Iterator[dict[str, Bus]]:
    """Open a robot's buses at its baud rates, given their serial devices by name."""
    with contextlib.ExitStack() as stack:
        yield {
            name: stack.enter_context(Bus(paths[name], robot.bus(name).baud_rate, clock)) for name in robot.bus_names
        }


@contextlib.contextmanager
def open_ports(
    robot: Robot, port: str, *, seed: int = 0, operator: Operator | None = None, paced: bool = False
) -> Iterator[Ports]:
    """Open the buses that a port means, for tools that work on registers. `open_site` explains the arguments."""
    check_drivable(robot)
    with (
        open_site(robot, port, seed=seed, operator=operator, paced=paced) as site,
        open_buses(robot, site.paths, site.clock) as buses,
    ):
        yield Ports(buses, site.operator, site.channel)
