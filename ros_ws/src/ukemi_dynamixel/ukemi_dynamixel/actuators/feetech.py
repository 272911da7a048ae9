"""Driving Feetech's STS and SCS servos."""

from collections.abc import Callable

from ukemi_core.errors import HardwareError
from ukemi_core.robot import Robot
from ukemi_dynamixel.actuators.base import Actuator
from ukemi_dynamixel.models import models, winding_of
from ukemi_dynamixel.servo import Servo
from ukemi_dynamixel.table import ControlTable


class FeetechActuator(Actuator):
    """Such a servo keeps its gains among its stored settings, and any goal switches its torque on.

    Its lock is closed before a setting is written. The write then acts, but reaches only the RAM, so no run wears the
    EEPROM or outlasts the power. The homing offset and the angle limits hold LeRobot's calibration, and stay.
    """

    def __init__(self, robot: Robot, servo: Servo) -> None:
        super().__init__(robot, servo)
        self._cap_name = "torque_limit" if "torque_limit" in servo.table else "max_torque"
        self.cap = servo.table[self._cap_name]
        self._cap_as_found: int | None = None
        calibrated = robot.calibration.joints.get(servo.joint.name) if robot.calibration else None
        self._calibrated_offset = calibrated.homing_offset if calibrated else None

    @staticmethod
    def foreign_mode(table: ControlTable, read: Callable[[str], int]) -> str:
        counts = {name: read(name) for name in table.mode_registers if name != "torque_limit"}
        if modes := table.configured(counts).active_modes:
            return next(iter(modes))
        return f"the unknown mode {counts['control_mode']}" if counts.get("control_mode") else ""

    def check_mode(self) -> None:
        super().check_mode()
        servo = self.servo
        table = servo.table
        if "resolution_divider" in table and self._read("resolution_divider") > 1:
            raise HardwareError(
                f"{servo} counts in coarser steps. Run `ukemi servo write {servo.id} resolution_divider 1`."
            )
        if self._calibrated_offset is not None and "homing_offset" in table:
            offset = self._read("homing_offset")
            if offset != self._calibrated_offset:
                raise HardwareError(
                    f"{servo} has a homing offset of {offset} ticks, and was calibrated with {self._calibrated_offset}"
                    ", so it would move to the wrong angles. This may be another arm, such as the leader. If not, "
                    "run `lerobot-calibrate`."
                )

    def confirm_off(self) -> None:
        super().confirm_off()
        if self._cap_as_found is not None:
            self._ensure(self._cap_name, self._cap_as_found)
            self._cap_as_found = None

    def count(self, goal: float, now: float) -> int | None:
        if self.servo.on and not self.servo.health["torque_enable"] and self.servo.alarmed:
            return None  # It has let go to save itself, and a goal would switch it on again.
        return super().count(goal, now)

    def _prepare_series(self) -> None:
        self._check_supply()
        self._check_turns()
        self._ensure("lock", 1)
        if self._cap_as_found is None:
            self._cap_as_found = self._read(self._cap_name)
        ceiling = self._cap_as_found if self._cap_name == "max_torque" else self._read("max_torque")
        self._full = self._allowed(ceiling)
        self._ensure(self._cap_name, self._full)

    def _cure_for_narrow_limits(self) -> str:
        return (
            "LeRobot stores its calibration in the servo, so give its file with --calibration, or run "
            "`ukemi calibrate joints`, or narrow the joint's limits."
        )

    def _check_supply(self) -> None:
        """Above its limit such a servo only raises an alarm, and would go on driving."""
        servo = self.servo
        limit = self._read("max_voltage")
        supply = servo.health["voltage"]
        if supply > limit:
            winding = winding_of(models()[servo.joint.servo], limit)
            cure = "Switch the power off, and measure the supply or use a lower one."
            if winding.supply and supply / 10 <= winding.supply[1]:
                cure = f"It stands that, so run `ukemi servo write {servo.id} max_voltage {winding.supply[1]:g}V`."
            raise HardwareError(
                f"{servo} has {supply / 10:g} V, and as an {winding.name} it allows {limit / 10:g} V. {cure}"
            )

    def _check_turns(self) -> None:
        """Its goals lie within one turn, so a servo that has counted past that would go all the way round."""
        servo = self.servo
        servo.check_up()
        if not servo.turns:
            return
        counted = servo.counts[0] + servo.turns * (servo.table.last_tick + 1)
        if 0 <= counted <= servo.table.last_tick:
            raise HardwareError(
                f"{servo} has passed the end of its encoder's turn, and reads {counted} ticks, so it would go round "
                "to reach a goal. Turn it back by hand, towards the middle of its range."
            )
        raise HardwareError(
            f"{servo} counts turns, and reads {counted} ticks, so it would go round to reach a goal. "
            "Run `ukemi servo doctor --fix`, and switch the power off and on."
        )
