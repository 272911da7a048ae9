"""The process behind `--port virtual`. `ukemi_core.ports` starts it and sends the robot on stdin."""

import json
import socket
import sys
from pathlib import Path

from ukemi_core.errors import InputError
from ukemi_core.robot import Robot
from ukemi_sim.virtual.server import VirtualRobot
from ukemi_sim.virtual.unit import Unit


def main(unit: str, seed: str, channel: str, folder: str, *fault: str) -> None:
    """Name the ports on stdout, then serve in lockstep on the inherited socket."""
    robot = Robot.model_validate_json(sys.stdin.buffer.read())
    robot = robot.model_copy(update={"folder": Path(folder) if folder else None})
    try:
        virtual = VirtualRobot(robot, Unit.draw(robot, int(unit)), int(seed), fault)
    except InputError as error:
        print(json.dumps({"error": str(error)}), flush=True)
        return
    print(json.dumps({"ports": virtual.ports}), flush=True)
    virtual.serve_lockstep(socket.socket(fileno=int(channel)))


if __name__ == "__main__":
    main(*sys.argv[1:])
