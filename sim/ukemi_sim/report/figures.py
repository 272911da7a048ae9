"""The numbers that a report draws. Angles are in degrees here, because people read them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ukemi_control.deploy import is_scored, score_trial
from ukemi_control.tasks import get_task
from ukemi_core.rotations import GRAVITY
from ukemi_core.trial import Trial
from ukemi_sim.bam import BenchRobot
from ukemi_sim.bias import Bias
from ukemi_sim.bias.state.servos import AsBias
from ukemi_sim.falling.estimate import can_estimate, estimate_impact
from ukemi_sim.falling.impact import WINDOW
from ukemi_sim.physics.dynamics import motor_of, quantity
from ukemi_sim.physics.playback import Playback
from ukemi_sim.replay import Replay, replay
from ukemi_sim.report.drawing import drawing, rounded
from ukemi_sim.report.markers import marker_figure
from ukemi_sim.report.state_bias import state_bias_figures

_MOST_POINTS = 600
_MOST_FRAMES = 300
_CURVE_POINTS = 41


def log_figures(logs: Sequence[Trial], bias: Bias | None) -> list[dict[str, Any]]:
    """Return each log's score, joint traces and playback."""
    nominal = replay(logs)
    corrected: Sequence[Replay | None] = replay(logs, bias=bias) if bias else [None] * len(logs)
    learned_from = {log.digest for log in bias.logs} if bias else set()
    partly = {log.part_of or log.digest for log in bias.logs} if bias else set()
    return [
        _log_figure(plain, better, plain.log.digest in learned_from)
        | {"fall": _fall(plain.log, bias), "partly_seen": (plain.log.part_of or plain.log.digest) in partly}
        for plain, better in zip(nominal, corrected, strict=True)
    ]


def _log_figure(nominal: Replay, corrected: Replay | None, learned_from: bool) -> dict[str, Any]:
    log = nominal.log
    ticks = slice(None, None, -(-len(log.time) // _MOST_POINTS))
    traces = {"goal": log.goal, "measured": log.position, "nominal": nominal.simulated}
    errors = {"nominal": nominal.joint_errors}
    if corrected:
        traces["corrected"], errors["corrected"] = corrected.simulated, corrected.joint_errors
    result = score_trial(log) if is_scored(log) else None
    remarks = [str(log.robot.bench)] if isinstance(log.robot, BenchRobot) else []
    remarks += [str(result)] if result else [" ".join(log.notes)] * bool(log.notes)
    remarks += [str(event.details["reason"]) for event in log.events if "reason" in event.details]
    return {
        "name": log.path.name,
        "remark": "; ".join(remarks + ["never closed"] * (not log.complete)),
        "cost": result.cost if result and not get_task(result.task).push else None,
        "fell": log.fell,
        "learned_from": learned_from,
        "joints": log.robot.joint_names,
        "counted": log.counted.tolist(),
        "time": rounded(log.time[ticks], 3),
        "traces": {name: rounded(np.degrees(values[ticks]).T, 2) for name, values in traces.items()},
        "errors": {name: rounded(np.degrees(values), 3) for name, values in errors.items()},
        "playback": _playback(corrected or nominal),
        "markers": marker_figure(nominal, corrected),
    }


def _playback(simulated: Replay) -> dict[str, Any]:
    """Return the shapes, and their poses in both robots. No sensor tells where the logged one was on the floor."""
    log = simulated.log
    playback = Playback([log])
    scene, attitude = playback.scene, playback.attitudes[0]
    ticks = np.unique(np.linspace(0, len(log.time) - 1, _MOST_FRAMES).round().astype(int))
    if (seen := log.markers) is not None:  # Only the markers are measured, so they are drawn on the simulated rig.
        places = rounded(seen.position_in_base[ticks], 4)
        return drawing(scene, log.time[ticks], simulated=simulated.qpos[ticks]) | {"markers": places}
    logged = [scene.place(log.position[tick], None if attitude is None else attitude[tick]) for tick in ticks]
    if scene.floating:
        for qpos, tick in zip(logged, ticks, strict=True):
            qpos[:2] = simulated.qpos[tick, :2]
    return drawing(scene, log.time[ticks], logged=logged, simulated=simulated.qpos[ticks])


def _fall(log: Trial, bias: Bias | None) -> dict[str, Any] | None:
    """Return a fall's estimated impact over time, beside that of holding the pose."""
    if not can_estimate(log):
        return None
    estimate = estimate_impact(log, bias)
    ways = {"logged": estimate.logged, "holding": estimate.holding}
    peaks = "; ".join(f"{name.removeprefix('estimated ')} {text}" for name, text in estimate.describe().items())
    frames = (np.arange(len(estimate.logged.qpos)) + 1) / log.robot.rate
    playback = drawing(estimate.scene, frames, **{name: way.qpos for name, way in ways.items()})
    return {
        "start": estimate.start,
        "summary": f"Estimated peaks, in % of holding the pose: {peaks}. "
        f"The replay shown is within {np.degrees(estimate.mismatch):.0f}° of the logged tilt.",
        "titles": {
            "impulse": f"Vertical impulse in {WINDOW * 1e3:g} ms, N s",
            "head": "Head acceleration, g",
            "torque": "Largest joint torque, N m",
        },
        "time": rounded(np.arange(len(estimate.logged.impact.head)) * estimate.scene.model.opt.timestep, 4),
        "playback": playback | {"flier": 0 if log.event("drop") else None},  # The camera follows the torso down.
        **{
            name: {
                "impulse": rounded(way.impact.impulse, 3),
                "head": rounded(way.impact.head / GRAVITY, 2),
                "torque": rounded(way.impact.torque, 2),
                "contacts": way.contacts,
            }
            for name, way in ways.items()
        },
    }


def bias_figures(bias: Bias) -> dict[str, Any]:
    """Return the physical quantities with their 95 % intervals, and slices through each Gaussian process."""
    if isinstance(bias, AsBias):
        return state_bias_figures(bias.state)
    rows = []
    for name, mean, variance in zip(bias.quantities, bias.mean, np.diag(bias.covariance), strict=False):
        entry = quantity(name)
        assert entry is not None
        owner, _, kind = name.rpartition(".")
        value, low, high = entry.value(mean + np.array([0, -2, 2]) * np.sqrt(variance))
        rows.append(
            {
                "quantity": f"{owner}: " * bool(owner) + kind.replace("_", " "),
                "nominal": f"{entry.nominal:.3g}",
                "learned": f"{value:.3g}",
                "95 % interval": f"{low:.3g} to {high:.3g}",
                "unit": entry.unit,
            }
        )
    curves = [curve for train in bias.processes for curve in _curves(bias, train)]
    return {"rows": rows, "curves": curves, "logs": len(bias.logs), "bench": str(bias.bench or "")}


def _curves(bias: Bias, train: str) -> list[dict[str, Any]]:
    """Slice along each input with the others at zero, in the units of the train's most common servo."""
    servos = [servo for servo in bias.servos if motor_of(servo).drive_train == train]
    servo = max(sorted(servos), key=servos.count, default=train)
    motor, process = motor_of(servo), bias.processes[train]
    inputs = (("duty", 1.0), ("speed, rad/s", motor.no_load_speed), ("load, N m", motor.stall_torque))
    seen = np.abs(np.reshape(process.inducing_points, (-1, 3))).max(axis=0, initial=0)
    curves: list[list[dict[str, Any]]] = [[], []]
    for axis, (label, unit) in enumerate(inputs):
        points = np.outer(np.linspace(-1, 1, _CURVE_POINTS) * process.reach[axis], np.eye(3)[axis])
        mean, deviation = bias.predict(train, points)
        for part, name in enumerate(("added torque", "added friction")):
            curves[part].append(
                {
                    "title": f"{servo}: {name}, N m",
                    "input": label,
                    "x": rounded(points[:, axis] * unit, 4),
                    "mean": rounded(mean[:, part] * motor.stall_torque, 5),
                    "deviation": rounded(deviation[:, part] * motor.stall_torque, 5),
                    "seen": float(seen[axis] * unit),
                }
            )
    return curves[0] + curves[1]
