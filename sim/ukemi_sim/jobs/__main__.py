"""The process in which a workshop computes, so that its owner stays free to answer."""

import contextlib
import os
import queue
import threading
from multiprocessing.connection import Connection

from ukemi_core.errors import UkemiError
from ukemi_core.worker import line_to_parent

_NICENESS = 10  # A robot node on the same computer comes first.


def _listen(line: Connection, calls: queue.SimpleQueue) -> None:
    with contextlib.suppress(EOFError, OSError):
        while True:
            calls.put(line.recv())
    os._exit(0)  # The parent is gone, perhaps in the middle of a job.


def main() -> None:
    """Answer each call with lines of progress, and then with None or an error."""
    os.nice(_NICENESS)
    line = line_to_parent()
    calls: queue.SimpleQueue = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(line, calls), daemon=True).start()
    from ukemi_sim.bias import learn
    from ukemi_sim.bias.learn import prepare_to_learn
    from ukemi_sim.search import refine

    prepare_to_learn()
    functions: dict = {"learn": learn, "refine": refine}
    while True:
        kind, arguments, path = calls.get()
        try:
            line.send(functions[kind](**arguments, progress=line.send).save(path))
        except UkemiError as error:
            line.send(error)


if __name__ == "__main__":
    main()
