import itertools
import math

import numpy as np
import pytest

from tests.rig import bench_of
from ukemi_control.connection import notes_on
from ukemi_control.safety import Limiter
from ukemi_core.calibration import Calibration
from ukemi_core.errors import HardwareError
from ukemi_core.types import Command
from ukemi_dynamixel.models import models, servo_motor, table_of
from ukemi_dynamixel.pd import plan_drive

SERVOS = [name for name, model in models().items() if model.motor]
# A servo as its data sheet has it, so that torque can be read from the angle.
IDEAL = {"strength": 1.0, "dry_friction": 1e-4, "drive_friction": 0.0, "load_friction": 0.0, "horn_offset": 0.0}


def ideal(make_rig, robot):
    return make_rig(robot, command_delay=0.006, **{name: np.array([value]) for name, value in IDEAL.items()})


def follow(rig, chain, command, seconds=3.0):
    limiter, angles = Limiter(chain.robot, chain.enable_torque()[None]), []
    for _ in range(round(seconds * rig.robot.rate)):
        due = rig.clock.now() + 1 / rig.robot.rate
        chain.read()
        chain.write_goals(limiter.follow(command)[0])
        rig.clock.sleep_until(due)
        angles.append(rig.angles[0])
    return np.array(angles)


def weight(servo, angle):
    return 0.15 * servo_motor(servo).stall_torque * 9.81 * 0.1 * math.sin(angle)


@pytest.mark.parametrize("servo", SERVOS)
def test_a_joint_has_its_stiffness_and_a_feed_forward_torque_holds_its_weight(make_rig, servo):
    stiffness = 0.7 * servo_motor(servo).stall_torque
    rig = ideal(make_rig, bench_of(servo, stiffness=stiffness))
    chain, goal = rig.connection().chain, np.array([[1.2]])
    sagged = follow(rig, chain, Command(position=goal))[-40:].mean()
    assert weight(servo, sagged) / (1.2 - sagged) == pytest.approx(stiffness, rel=0.15)
    held = follow(rig, chain, Command(position=goal, torque=np.array([[weight(servo, 1.2)]])))
    assert held[-40:] == pytest.approx(1.2, abs=0.03)


def fast(servo, **gains):
    calibration = Calibration(robot="pendulum", delay=0.006)
    return bench_of(servo, **gains).model_copy(update={"rate": 200.0, "calibration": calibration})


def test_little_damping_is_had_by_current(make_rig):
    overshoots = []
    for damping in (0.15, 0.8):
        robot = fast("XM430", stiffness=3.0, damping=damping)
        assert plan_drive(robot, robot.joints[0]).method == "current"
        rig = ideal(make_rig, robot)
        angles = follow(rig, rig.connection().chain, Command(position=np.array([[0.5]])), 2.0)
        overshoots.append(angles.max() - angles[-1])
    assert overshoots[0] > 0.05 > overshoots[1]


def test_a_gain_that_cannot_be_had_is_reported():
    assert not notes_on(bench_of("AX-12A", stiffness=3.0), "virtual", "none")
    stiffness, damping = notes_on(bench_of("AX-12A", stiffness=500.0, damping=0.0), "virtual", "none")
    assert "arm_1 gets a stiffness of" in stiffness
    assert "not 500" in stiffness
    assert "arm_1 gets a damping of" in damping


def test_the_watchdog_ends_a_current_when_the_host_dies(make_rig):
    rig = ideal(make_rig, fast("XM430", stiffness=3.0, damping=0.5))
    assert follow(rig, rig.connection().chain, Command(position=np.array([[1.0]])), 1.0)[-1] > 0.7
    assert rig.plant.servos["effort"][0] > 0
    rig.wait(0.3)
    assert (rig.devices[1]["watchdog"], rig.plant.servos["effort"][0]) == (-1, 0)


def test_an_xl330_drives_on_by_current_after_its_watchdog_has_tripped(make_rig):
    rig, table = make_rig(bench_of("XL330")), table_of("XL330")
    for name, count in (("operating_mode", 0), ("goal_current", 50), ("torque_enable", 1), ("watchdog", 5)):
        rig.bus.speaking(2).write(1, table[name], count)
    rig.wait(0.5)
    assert (rig.devices[1]["watchdog"], rig.plant.servos["effort"][0]) == (-1, 0.05)


def test_so_no_gains_make_it_run_by_current_or_pwm():
    for stiffness, damping in itertools.product((0.02, 0.3, 3.0), (0.0, 0.01, 0.05, None)):
        robot = fast("XL330", stiffness=stiffness, damping=damping)
        assert plan_drive(robot, robot.joints[0]).method == "gain"


def test_the_skins_spools_stop_when_the_host_dies_even_if_a_tendon_snaps(make_rig):
    rig = make_rig("tendon_skin")
    pulling = follow(rig, rig.connection().chain, Command(position=np.full((1, 7), 0.6)), 0.5)[-1]
    rig.plant.rig.snap(0)
    rig.wait(3.0)
    assert (pulling, rig.angles[0]) == pytest.approx((0.6, 0.6), abs=0.1)


def test_a_firmware_without_a_watchdog_is_not_driven_by_current(make_rig):
    rig = make_rig(fast("XM430", stiffness=3.0, damping=0.15))
    rig.devices[1]["firmware"] = 37
    with pytest.raises(HardwareError, match="without a watchdog"):
        rig.connection().chain.enable_torque()
    assert rig.limp
