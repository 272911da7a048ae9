"""The numbers that a report draws. Angles are in degrees here, because people read them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ukemi_control.deploy import is_scored, score_trial
from ukemi_control.tasks import get_task
from ukemi_core.rotations import GRAVITY
from ukemi_core.trial import Trial
from ukemi_sim.bias import Bias
from ukemi_sim.bias.diagnosis import diagnose, estimates
from ukemi_sim.bias.state.servos import AsBias
from ukemi_sim.falling.estimate import can_estimate, estimate_impact
from ukemi_sim.falling.impact import WINDOW
from ukemi_sim.logs.bench import BenchRobot
from ukemi_sim.physics.dynamics import Quantity, guessed_motor, motor_of
from ukemi_sim.physics.playback import Playback
from ukemi_sim.physics.simulation import build_scene
from ukemi_sim.replay import Replay, replay
from ukemi_sim.report.drawing import drawing, rounded
from ukemi_sim.report.markers import marker_figure
from ukemi_sim.report.state_bias import state_bias_figures

_MOST_POINTS = 600
_MOST_FRAMES = 300
_CURVE_POINTS = 41


def log_figures(logs: Sequence[Trial], bias: Bias | None) -> list[dict[str, Any]]:
    """Replay logs, and gather what the page shows of them.

    Args:
        logs: Trials of one robot.
        bias: With one, each log is replayed on it as well as on the nominal model.

    Returns:
        For each log its score, joint traces and playback, and any markers and fall. One without goals is not replayed.

    Raises:
        InputError: The logs and the bias are not of one robot.
    """
    with_goals = [log for log in logs if len(log.counted)]
    replayed = iter(_replayed_figures(with_goals, bias) if with_goals else [])
    return [next(replayed) if len(log.counted) else _measured_figure(log) for log in logs]


def _measured_figure(log: Trial) -> dict[str, Any]:
    """Return the angles and the motion of a log that has no goals."""
    ticks = slice(None, None, math.ceil(len(log.time) / _MOST_POINTS))
    frames = np.unique(np.linspace(0, len(log.time) - 1, _MOST_FRAMES).round().astype(int))
    scene = build_scene(log.robot)
    attitude = log.orientation_torso_in_world
    poses = [scene.place(log.position[tick], None if attitude is None else attitude[tick]) for tick in frames]
    return {
        "name": log.path.name,
        "remark": " ".join(log.notes),
        "cost": None,
        "fell": False,
        "learned_from": False,
        "joints": log.robot.joint_names,
        "counted": [],
        "time": rounded(log.time[ticks], 3),
        "traces": {"measured": rounded(np.degrees(log.position[ticks]).T, 2)},
        "errors": {},
        "playback": drawing(scene, log.time[frames], simulated=poses),
    }


def _replayed_figures(logs: Sequence[Trial], bias: Bias | None) -> list[dict[str, Any]]:
    nominal_replays = replay(logs)
    corrected_replays: Sequence[Replay | None] = replay(logs, bias=bias) if bias else [None] * len(logs)
    sources = bias.logs if bias else ()
    learned_digests = {source.digest for source in sources}
    whole_log_digests = {source.part_of or source.digest for source in sources}

    figures = []
    for nominal, corrected in zip(nominal_replays, corrected_replays, strict=True):
        log = nominal.log
        figure = _log_figure(nominal, corrected, log.digest in learned_digests)
        figure["fall"] = _fall(log, bias)
        figure["partly_seen"] = (log.part_of or log.digest) in whole_log_digests
        figures.append(figure)
    return figures


def _log_figure(nominal: Replay, corrected: Replay | None, learned_from: bool) -> dict[str, Any]:
    log = nominal.log
    ticks = slice(None, None, math.ceil(len(log.time) / _MOST_POINTS))
    traces = {"goal": log.goal, "measured": log.position, "nominal": nominal.simulated}
    errors = {"nominal": nominal.joint_errors}
    if corrected:
        traces["corrected"] = corrected.simulated
        errors["corrected"] = corrected.joint_errors
    result = score_trial(log) if is_scored(log) else None

    remarks = []
    if isinstance(log.robot, BenchRobot):
        remarks.append(str(log.robot.bench))
    if result:
        remarks.append(str(result))
    elif log.notes:
        remarks.append(" ".join(log.notes))
    remarks += [str(event.details["reason"]) for event in log.events if "reason" in event.details]
    if not log.complete:
        remarks.append("never closed")
    return {
        "name": log.path.name,
        "remark": "; ".join(remarks),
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
    """Return the drawing of a log's motion beside its replay's."""
    log = simulated.log
    playback = Playback([log])
    ticks = np.unique(np.linspace(0, len(log.time) - 1, _MOST_FRAMES).round().astype(int))
    if log.markers is not None:  # Only the markers are measured, so they are drawn on the simulated rig.
        markers = rounded(log.markers.position_in_base[ticks], 4)
        return drawing(playback.scene, log.time[ticks], simulated=simulated.qpos[ticks]) | {"markers": markers}
    logged = [playback.logged_qpos(0, tick) for tick in ticks]
    if playback.scene.floating:  # No sensor tells where the robot was on the floor, so it is drawn at its replay.
        for qpos, tick in zip(logged, ticks, strict=True):
            qpos[:2] = simulated.qpos[tick, :2]
    return drawing(playback.scene, log.time[ticks], logged=logged, simulated=simulated.qpos[ticks])


def _fall(log: Trial, bias: Bias | None) -> dict[str, Any] | None:
    """Return a fall's estimated impact over time, beside that of holding the pose."""
    if not can_estimate(log):
        return None
    estimate = estimate_impact(log, bias)
    falls = {"logged": estimate.logged, "holding": estimate.holding}
    peaks = "; ".join(f"{name.removeprefix('estimated ')} {text}" for name, text in estimate.describe().items())
    frame_times = (np.arange(len(estimate.logged.qpos)) + 1) / log.robot.rate
    step_times = np.arange(len(estimate.logged.impact.head)) * estimate.scene.model.opt.timestep
    playback = drawing(estimate.scene, frame_times, logged=estimate.logged.qpos, holding=estimate.holding.qpos)
    playback["flier"] = 0 if log.event("drop") else None  # The camera follows the torso down.
    figure: dict[str, Any] = {
        "start": estimate.start,
        "summary": f"Estimated peaks, in % of holding the pose: {peaks}. "
        f"The replay shown is within {np.degrees(estimate.mismatch):.0f}° of the logged tilt.",
        "titles": {
            "impulse": f"Vertical impulse in {WINDOW * 1e3:g} ms, N s",
            "head": "Head acceleration, g",
            "torque": "Largest joint torque, N m",
        },
        "time": rounded(step_times, 4),
        "playback": playback,
    }
    for name, fall in falls.items():
        figure[name] = {
            "impulse": rounded(fall.impact.impulse, 3),
            "head": rounded(fall.impact.head / GRAVITY, 2),
            "torque": rounded(fall.impact.torque, 2),
            "contacts": fall.contacts,
        }
    return figure


def bias_figures(bias: Bias) -> dict[str, Any]:
    """Return the physical quantities by their surprise, the diagnosis, and slices through each Gaussian process."""
    if isinstance(bias, AsBias):
        return state_bias_figures(bias.state)
    rows = []
    for estimate in estimates(bias):
        prior = estimate.prior
        owner, _, kind = estimate.name.rpartition(".")
        label = kind.replace("_", " ")
        rows.append(
            {
                "quantity": f"{owner}: {label}" if owner else label,
                "nominal": f"{prior.nominal:.3g}" if math.isfinite(prior.nominal) else "no limit",
                "prior": _interval(prior, prior.prior_mean, prior.spread),
                "learned": f"{estimate.value:.3g}",
                "95 % interval": _interval(prior, estimate.mean, estimate.deviation),
                "unit": prior.unit,
                "surprise": f"{estimate.surprise:.1f}",
            }
        )
    curves = [curve for train in bias.processes for curve in _curves(bias, train)]
    return {"rows": rows, "curves": curves, "logs": len(bias.logs), "bench": str(bias.bench or "")} | {
        "diagnosis": diagnose(bias).lines() if bias.logs else [],
        "own_processes": len(bias.joint_processes),
    }


def _interval(quantity: Quantity, mean: float, deviation: float) -> str:
    """Return the values at two standard deviations to either side of a coordinate's mean."""
    low, high = quantity.value(mean + np.array([-2, 2]) * deviation)
    return f"{low:.3g} to {high:.3g}"


def _curves(bias: Bias, train: str) -> list[dict[str, Any]]:
    """Slice a drive train's process along each input with the others at zero, in its most common servo's units."""
    servos = [servo for servo in bias.servos if motor_of(servo).drive_train == train]
    servo = max(sorted(servos), key=servos.count, default=train)
    motor = guessed_motor(servo) if servo in bias.outdated_servos else motor_of(servo)
    process = bias.processes[train]
    inputs = (("duty", 1.0), ("speed, rad/s", motor.no_load_speed), ("load, N m", motor.stall_torque))
    data_extent = np.abs(np.reshape(process.inducing_points, (-1, 3))).max(axis=0, initial=0)
    curves: dict[str, list[dict[str, Any]]] = {"added torque": [], "added friction": []}
    for axis, (label, unit) in enumerate(inputs):
        points = np.outer(np.linspace(-1, 1, _CURVE_POINTS) * process.reach[axis], np.eye(3)[axis])
        mean, deviation = bias.predict(train, points)
        for column, name in enumerate(curves):
            curves[name].append(
                {
                    "title": f"{servo}: {name}, N m",
                    "input": label,
                    "x": rounded(points[:, axis] * unit, 4),
                    "mean": rounded(mean[:, column] * motor.stall_torque, 5),
                    "deviation": rounded(deviation[:, column] * motor.stall_torque, 5),
                    "seen": float(data_extent[axis] * unit),
                }
            )
    return curves["added torque"] + curves["added friction"]
