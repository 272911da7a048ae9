import csv
import io
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.rig import SAMPLES, process, wait_for

PENDULUM = ("--robot", "pendulum")


@pytest.mark.slow
def test_the_loop_by_hand(ukemi):
    (first,) = ukemi("run", "track", *PENDULUM, "--port", "virtual:4", "--json")["trials"]
    learned = ukemi("learn", first["log"], "--out", "bias.json", "--json")
    refined = ukemi("refine", "track", *PENDULUM, "--bias", "bias.json", "--out", "better.json", "--json")
    again = ukemi("run", "better.json", *PENDULUM, "--port", "virtual:4", "--repeat", 2, "--json")["trials"]
    assert learned["error_after"] < 0.3 * learned["error_before"]
    assert refined["cost"] < refined["cost_before"]
    assert all(trial["cost"] < 0.5 * first["cost"] and not trial["fell"] for trial in again)
    assert Path(ukemi("report", "trials", "--bias", "bias.json", "--json")["report"]).is_file()


@pytest.mark.slow
def test_transfer_prints_its_summary_and_a_table(ukemi):
    summary = ukemi("transfer", "track", *PENDULUM, "--out", "out", "--generations", 4, "--max-trials", 2, "--json")
    assert summary == json.loads(Path("out/summary.json").read_text())
    assert Path(summary["policy"]).is_file()
    assert all({"log", "policy", "fell", "cost"} <= set(trial) for trial in summary["trials"])
    assert "Report: out/report.html" in ukemi("transfer", "track", *PENDULUM, "--out", "out", "--max-trials", 2)


def test_the_csv_holds_the_error_and_names_stay_text(ukemi, own_trial):
    own_trial.rename("=1+1")
    error = ukemi("replay", "=1+1", "--csv", "out.csv", "--json")["error"]
    header, *rows = csv.reader(Path("out.csv").read_text().splitlines())
    assert header == ["log", "time", "joint", "measured", "simulated"]
    assert rows[0][:3] == ["'=1+1", "0.000000", "swing"]
    assert np.mean([abs(float(row[3]) - float(row[4])) for row in rows]) == pytest.approx(error, abs=1e-6)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("run walk --port missing", "port missing does not exist"),
        ("transfer walk --port missing", "port missing does not exist"),
        ("run walk --port notes.txt", "cannot be used as a serial port"),
        ("run walk --port virtual:x", "names no virtual unit"),
        ("run walk --robot bioloid", "no robot named 'bioloid'. Choose from: bioloid_gp, pendulum"),
        ("run walk --robot pendulum", "needs legs"),
        ("run gone.json", "Cannot read gone.json"),
        ("run policy.json", "made for the robot 'pendulum', not 'bioloid_gp'"),
        ("run bias.json", "not a Ukemi policy"),
        (
            "transfer dance",
            "no task named 'dance'. Choose from: balance, drive, fall, hop, jackknife, jog, jump, kick, land, "
            "pike, pose",
        ),
        ("transfer walk --start policy.json", "made for the robot 'pendulum'"),
        ("refine walk --bias bias.json --out new.json", "bias bias.json was made for the robot 'pendulum'"),
        ("refine track --robot pendulum --out bias.json", "is not a policy, so it is left alone"),
        ("learn trial --out policy.json", "is not a bias, so it is left alone"),
        ("learn trial --out notes.txt/bias.json", "not a writable folder"),
        ("learn empty.json --out bias.json", "empty.json is empty"),
        ("learn cut.json --out bias.json", "truncated"),
        ("learn policy.json --out new.json", "not a log"),
        ("replay nothing", "empty of logs"),
        ("replay trial --robot bioloid_gp", "made for the robot 'pendulum'"),
        ("replay trial --csv policy.json", "left alone"),
        ("report trial --out policy.json", "left alone"),
        ("report gone", "Cannot read gone"),
        ("virtual --link notes.txt", "left alone"),
        ("virtual --link port --fault silent=99", "silent=ID"),
        ("run trace", "needs a tendon rig"),
        ("run track --robot pendulum --path notes.txt", "Only a policy of the task trace"),
        ("transfer walk --path notes.txt", "takes no path or poses"),
        ("run trace --robot tendon_finger --path notes.txt", "has no column time"),
        ("refine trace --robot tendon_skin --out new.json", "Tracing leads one marker"),
        ("run walk --port virtual+snap=1", "has no tendons"),
        ("run walk --repeat 0", "--repeat"),
    ],
)
def test_bad_input_gets_one_message_and_changes_nothing(ukemi, own_trial, track_policy, tmp_path, command, cause):
    def everything():
        return {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}

    track_policy.save("policy.json")
    Path("bias.json").write_bytes((SAMPLES / "v1" / "experiment" / "biases" / "bias_001.json").read_bytes())
    for name, text in {"notes.txt": "mine", "empty.json": "", "cut.json": '{"mass": 0.4, "entries": [{'}.items():
        Path(name).write_text(text)
    Path("nothing").mkdir()
    before = everything()
    assert cause in ukemi(*command.split(), code=2)
    assert everything() == before


@pytest.mark.slow
def test_a_device_needs_the_go_ahead_and_a_fault_exits_1(ukemi, tmp_path, monkeypatch):
    with process("virtual", *PENDULUM, "--link", tmp_path / "port") as server:
        wait_for((tmp_path / "port").exists, server)
        monkeypatch.setattr("sys.stdin", io.StringIO("n\n"))
        assert "did not move" in ukemi("run", "track", *PENDULUM, "--port", "port", code=130)
        assert "--yes" in ukemi("run", "track", *PENDULUM, "--port", "port", code=2)
        assert "r_knee (ID 13) does not answer" in ukemi("run", "walk", "--port", "port", "--yes", code=1)
        assert "already served" in ukemi("virtual", "--link", "port", code=2)
    assert not Path("trials").exists()


def test_help_servo_and_run_load_no_simulator(tmp_path):
    code = (
        "import sys; from ukemi_cli.main import main; main(['--help']); "
        "assert main(['run', 'track', '--robot', 'pendulum']) == 0; "
        "assert main(['servo', 'read', '1', '--robot', 'pendulum']) == 0; "
        "assert not {'mujoco', 'torch', 'numba', 'scipy', 'rclpy', 'dask'} & set(sys.modules)"
    )
    shown = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=True
    ).stdout
    assert all(name in shown for name in ("transfer", "run", "learn", "replay", "refine", "report", "virtual"))


def test_a_path_that_is_too_long_is_bad_input(ukemi):
    assert "too long" in ukemi("report", "a" * 300, code=2)
