"""The real `ukemi console` in a process, and a page's line to it without a browser."""

import json
import re
import signal
import subprocess
import sys
import threading
import time

from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

PATIENCE = 120


def until(condition, patience=PATIENCE):
    deadline = time.monotonic() + patience
    while not (result := condition()):
        assert time.monotonic() < deadline, "It never happened."
        time.sleep(0.02)
    return result


class Served:
    def __init__(self, folder, *arguments):
        self.folder = folder
        self._path = folder / f"console_{len(list(folder.glob('console_*')))}.txt"
        with self._path.open("w") as file:
            command = [sys.executable, "-m", "ukemi_cli", *map(str, arguments)]
            self.process = subprocess.Popen(command, cwd=folder, stdout=file, stderr=file)
        until(lambda: "http://" in self.output or self.process.poll() is not None)
        assert "http://" in self.output, self.output
        self.address = re.search(r"http://\S+", self.output)[0]
        self.socket_address = self.address.replace("http", "ws", 1)
        self._lines = []

    @property
    def output(self):
        return self._path.read_text()

    def line(self):
        self._lines.append(Line(self.socket_address))
        return self._lines[-1]

    def close(self):
        for line in self._lines:
            line.close()
        self.process.send_signal(signal.SIGINT)
        self.process.wait(PATIENCE)
        print(self.output)
        assert "Traceback" not in self.output


class Line:
    """Keeps all the news, as a page does."""

    def __init__(self, address):
        self.socket = connect(f"{address}controls", proxy=None).__enter__()
        self.known = {}
        threading.Thread(target=self._listen, daemon=True).start()
        until(lambda: self.known)

    def _listen(self):
        try:
            for message in self.socket:
                self.known = self.known | json.loads(message)
        except ConnectionClosed:
            pass

    @property
    def state(self):
        return self.known["status"]["state"]

    def ask(self, what, /, **details):
        self.socket.send(json.dumps({"do": what, **details}))

    def refusal(self, what, /, **details):
        count = self.known["notice"][0]
        self.ask(what, **details)
        until(lambda: self.known["notice"][0] > count)
        return self.known["notice"][1]

    def reach(self, state):
        until(lambda: self.state == state)

    def said(self, words):
        return any(words in line for line in self.known["lines"])

    def drive_until(self, condition, forward=1.0):
        def hold():
            self.ask("drive", forward=forward, left=0, turn=0, seen=self.known["sent"])
            return condition()

        until(hold)

    def close(self):
        self.socket.close()
