"""What it costs to read a data set, by its length."""

import json
import multiprocessing
import tempfile
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from itertools import cycle, islice
from pathlib import Path
from unittest import mock

import pyarrow

from benchmarks.common import Check, Result, real_data
from benchmarks.imports import GROWTH
from benchmarks.so101.datasets import write_dataset
from ukemi_control.datasets import frames
from ukemi_core.robot import load_robot
from ukemi_sim.logs import LogOptions, load_logs

_REPEATS = 7


def measure(seed: int, quick: bool) -> Result:
    """Repeat the real episodes for an hour and for a tenth of that, in both layouts, and read them."""
    recorded = list(frames.read_recording(real_data("lerobot_dataset")).episodes.values())
    episodes = [(episode.state, episode.action) for episode in recorded]
    long_count = 10 if quick else 290  # An episode lasts 12.4 s.
    result = Result()
    rows = []
    with tempfile.TemporaryDirectory() as name:
        for version in ("v2.1", "v3.0"):
            counts = long_count // 10, long_count
            folders = [
                write_dataset(Path(name, f"{version}_{count}"), list(islice(cycle(episodes), count)), version)
                for count in counts
            ]
            # The short one goes first, because Arrow's peak cannot be reset.
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                costs = list(pool.map(_cost, folders, [1 if quick else _REPEATS] * 2))
            row = {"layout": version}
            for count, (seconds, memory) in zip(counts, costs, strict=True):
                row[f"{count} episodes"] = f"{seconds:.2f} s, {memory / 1e6:.1f} MB"
            (short_time, short_memory), (long_time, long_memory) = costs
            result.checks.append(Check(f"{version}: time for ten times the data", long_time / short_time, GROWTH))
            result.checks.append(Check(f"{version}: memory for ten times the data", long_memory / short_memory, GROWTH))
            result.details[version] = costs
            rows.append(row)
    result.tables["Time and peak memory to read a data set"] = rows
    return result


def _cost(folder: Path, repeats: int) -> tuple[float, float]:
    """Return the least processor time of some readings [s], and the peak memory of one [bytes]."""
    times = []
    for _ in range(repeats):
        load_logs(real_data("lerobot_dataset"))  # This warms up, and takes the place of the data set that is kept.
        start = time.process_time()
        load_logs(folder)
        times.append(time.process_time() - start)
    load_logs(real_data("lerobot_dataset"))
    robot = load_robot("so101")
    # Reading a text file reserves room for the largest one, which it never touches. That would hide the rest.
    with mock.patch.object(frames, "read_json", lambda path: json.loads(path.read_text())):
        tracemalloc.start()
        load_logs(folder, robot, options=LogOptions(calibration="none"))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return min(times), peak + (pyarrow.default_memory_pool().max_memory() or 0)
