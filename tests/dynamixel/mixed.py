"""A robot with Dynamixels on one bus and Feetechs on another."""

from tests.rig import bench_of
from ukemi_core.robot import BusSettings


def two_makers():
    robot = bench_of("XM430", "AX-12A", "STS3215-7.4V", "SCS0009")
    buses = "main", "main", "feetech", "feetech"
    joints = tuple(joint.model_copy(update={"bus": bus}) for joint, bus in zip(robot.joints, buses, strict=True))
    changes = {"name": "two_makers", "joints": joints, "buses": {"feetech": BusSettings(voltage=6.0)}}
    return robot.model_copy(update=changes)
