"""How a run ends, whatever ends it: at rest, or at the end of a guarded fall, and then limp."""

import contextlib
import gc
import math
from collections.abc import Iterator

import numpy as np

from ukemi_control.falling.guard import LONGEST_SINKING, is_still
from ukemi_control.runtime.ramps import ARRIVED, Arrival, ramp
from ukemi_control.runtime.ticker import Fell, Ticker
from ukemi_core.devices import PortFailed
from ukemi_core.errors import HardwareError, InputError, Stopped, TorqueStillOn
from ukemi_core.types import Command

FADING_TIME = 1.0
"""A robot that is stopped on its way up from the floor loses its strength over so long [s]."""


@contextlib.contextmanager
def _short_collections() -> Iterator[None]:
    """Hide the objects that exist from the garbage collector. With torch loaded, a full look takes many ticks."""
    was_frozen = gc.get_freeze_count() > 0
    gc.freeze()
    try:
        yield
    finally:
        if not was_frozen:
            gc.unfreeze()


class Ending:
    """The blocks that enclose one run. Leaving them, in any way, leaves the robot safe.

    Args:
        ticker: Reads and commands the robot during the run.
    """

    def __init__(self, ticker: Ticker) -> None:
        self._ticker = ticker
        self.fell = False
        self._shortfall: str | None = None

    @contextlib.contextmanager
    def torque_on(self) -> Iterator[None]:
        """Have torque on within the block. Raises `TorqueStillOn`, over any other error, if it may have stayed on."""
        ticker = self._ticker
        with _short_collections():
            try:
                ticker.pipeline.hold(ticker.chain.enable_torque(ticker.raise_if_emergency)[None])
                ticker.timer.resume()
                yield
            except BaseException as error:
                self._release(error)
                raise
            self._release(None)

    @contextlib.contextmanager
    def resting_afterwards(self) -> Iterator[None]:
        """Go to the rest pose after the block, unless the robot has fallen."""
        try:
            yield
        except BaseException:
            with contextlib.suppress(HardwareError, Stopped):  # The first error is the one to report.
                self._rest_under_guard()
            raise
        self._rest_under_guard()

    @contextlib.contextmanager
    def landing(self) -> Iterator[None]:
        """See a fall in the block through, until its plan has ended and the robot lies still."""
        try:
            yield
        except Fell:
            self.fell = True
            self._ticker.journal.write(with_held=True)
            if self._ticker.is_falling:
                self._land()
            else:
                self._ticker.event("fall")

    def rest(self) -> None:
        """Ramp to the rest pose, and wait until the joints are there or come no nearer."""
        ticker = self._ticker
        robot = self._ticker.robot
        rest = ticker.limiter.within_limits(robot.pose("rest")[None])
        ticker.pipeline.switch_gains(None)
        goals = ramp(robot, ticker.limiter.goal, rest)
        arrival = Arrival(robot, rest, ARRIVED)
        while goals:
            goal = goals[0] if ticker.is_catching else goals.pop(0)
            observation = ticker.sense()
            ticker.send(observation, Command(position=goal))
            if not goals:
                trimmed = arrival.next_goal(observation)
                if trimmed is not None:
                    goals.append(trimmed)
        ticker.raise_if_falling()
        if shortfall := arrival.shortfall():
            self._shortfall = f"{shortfall} from its rest pose. Check that it moves freely, and is strong enough."

    def fade(self) -> None:
        """Hold the goals with less and less strength, so that a robot which cannot go to rest sinks where it is."""
        ticker = self._ticker
        for share in np.linspace(1, 0, math.ceil(FADING_TIME / ticker.period)):
            ticker.chain.soften(np.full(len(ticker.robot.joints), share**2))
            ticker.chain.write_goals(ticker.limiter.goal[0])
            ticker.read_and_check()

    def _rest_under_guard(self) -> None:
        if not self.fell:
            self._ticker.journal.hold()
            with self.landing():
                self.rest()

    def _land(self) -> None:
        ticker = self._ticker
        deadline = math.inf
        assert ticker.guard is not None
        while ticker.now < deadline:
            observation = ticker.read_and_check()
            ticker.send(observation, Command(position=ticker.limiter.goal))
            if not ticker.guard.relaxed[0]:  # A drop may begin after a fall's plan has ended.
                deadline = math.inf
            elif is_still(observation):
                deadline = ticker.now
            else:
                deadline = min(deadline, ticker.now + LONGEST_SINKING)

    def _release(self, error: BaseException | None) -> None:
        """Release torque. Add what that finds, and a rest pose that was missed, to the error that ended the run."""
        ticker = self._ticker
        try:
            power_loss = ticker.chain.release_torque()
        except TorqueStillOn as warning:
            names_the_port = isinstance(error, PortFailed) and warning.__cause__
            cause = None if names_the_port else str(error or "")
            raise TorqueStillOn(_joined(str(warning), cause, ticker.fault)) from None
        finally:
            ticker.timer.resume()
        if power_loss and ticker.monitor.found_silence:  # The cables are not to blame, then.
            ticker.fault = None
        ticker.fault = _joined(power_loss, ticker.fault, self._shortfall) or None
        if isinstance(error, HardwareError | InputError | Stopped):
            error.args = (_joined(str(error), power_loss, self._shortfall),)


def _joined(*texts: str | None) -> str:
    """Join the parts of a message, leaving out what an earlier part says already."""
    message = ""
    for text in texts:
        if text and text not in message:
            message = f"{message} {text}".strip()
    return message
