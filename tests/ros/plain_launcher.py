"""Starts a shipped file's nodes as `ros2 launch` does: in its own process group, with their output in pipes.

It handles no signal, so the tests send those that `ros2 launch` would. The thread that starts the nodes ends at once.
"""

import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

from ukemi_ros.launcher import read_launch


def start(node):
    process = subprocess.Popen(node.command, env=node.environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    print(f"Started {node.name} as process {process.pid}", flush=True)
    return process


if __name__ == "__main__":
    signal.signal(signal.SIGINT, lambda *_: None)
    name, *pairs = sys.argv[1:]
    (node,) = read_launch(name, dict(pair.split(":=") for pair in pairs)).nodes
    with ThreadPoolExecutor() as pool:
        process = pool.submit(start, node).result()
    for line in process.stdout:
        print(line.decode(), end="", flush=True)
    sys.exit(process.wait())
