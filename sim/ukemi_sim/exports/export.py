"""Writing a robot's corrected simulator into a folder, in three forms, and telling what each form loses."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ukemi_core.errors import InputError
from ukemi_core.files import PathLike, check_format, check_writable, read_json, write_json
from ukemi_core.robot import Robot, load_robot
from ukemi_core.trial import Trial
from ukemi_core.types import Array, Progress, quiet
from ukemi_sim.bias import Bias, load_bias
from ukemi_sim.bias.learn import NothingToLearn, usable_pieces
from ukemi_sim.exports import bam, motions
from ukemi_sim.exports.actuators import carried, plain_servos, set_servos
from ukemi_sim.exports.fitting import ITERATIONS, PlainPlayback, fit_servos
from ukemi_sim.exports.ranges import ranges_of
from ukemi_sim.exports.scene import PlainScene
from ukemi_sim.logs import Logs, load_logs, settings
from ukemi_sim.physics.dynamics import NOMINAL, Dynamics, unknown_servos
from ukemi_sim.physics.playback import Playback
from ukemi_sim.robots.original import write_scene

SCENE = "scene.xml"
RANGES = "ranges.json"
BAM = "bam"


@dataclass(frozen=True)
class ExportedRobot:
    """The result of `export_robot`."""

    folder: Path
    errors: dict[str, float]
    """The mean joint error on stretches of the logs [rad], for `unfitted`, `bias`, `scene` and `bam`. Without logs it
    is empty."""
    notes: tuple[str, ...]
    """What the files assume, in sentences."""

    def share_kept(self, form: str) -> float | None:
        """Return how much of the bias's gain over the unfitted model a form keeps, or None if there is none to keep."""
        if not self.errors or self.errors["bias"] >= self.errors["unfitted"]:
            return None
        return (self.errors["unfitted"] - self.errors[form]) / (self.errors["unfitted"] - self.errors["bias"])


def export_robot(
    robot: Robot | PathLike,
    out: PathLike,
    *,
    bias: Bias | PathLike | None = None,
    logs: Logs = (),
    gain: float | None = None,
    iterations: int = ITERATIONS,
    seed: int = 0,
    progress: Progress = quiet,
) -> ExportedRobot:
    """Write `scene.xml` for plain MuJoCo, `ranges.json` for domain randomisation, and BAM's files in `bam`.

    Args:
        robot: The description. If it was imported from an MJCF, the scene is that file with its values corrected.
        out: A new or empty folder, or that of an earlier export.
        bias: A bias or its file. Without one, the prior is exported.
        logs: The motions to fit and judge on; by default the bias's own logs, or failing those the robot's `exercise`.
        gain: The gain register of every servo in the scene. By default a joint has the gain in the robot's file, or
            without one there, that of the last log.
        iterations: Of the fit of MuJoCo's actuators.
        seed: Picks the draws behind the ranges.
        progress: Hears how the fit goes.

    Returns:
        The folder, what each form loses, and what was assumed.

    Raises:
        InputError: The robot is a tendon rig, the bias or a log is not of it, or the folder holds something else.
    """
    folder = Path(out)
    _check_folder(folder)
    robot = load_robot(robot)
    if robot.tendons:
        raise InputError(f"The cords of {robot.name} are simulated outside MuJoCo, so a rig cannot be exported.")
    loaded = Bias.prior(robot) if bias is None else load_bias(bias)
    dynamics = loaded.dynamics()
    if dynamics.corrector:
        raise InputError("A bias of the state has no physical quantities to export. Learn one with --kind physical.")
    if loaded.bench:
        robot = loaded.bench.robot().model_copy(update={"poses": robot.poses, "exercise": robot.exercise})
    loaded.check_fits(robot)

    notes = [] if bias else ["Without a bias this is the prior: a typical robot with such servos, and wide ranges."]
    folders = [Path(), *(Path(bias).absolute().parents[:3] if bias and not isinstance(bias, Bias) else ())]
    trials = load_logs(logs, robot) if logs else motions.logs_of(loaded, robot, folders, notes)
    pieces = _pieces_of(trials, robot)
    robot = _with_export_gains(robot, gain, pieces)
    notes += _remarks(robot, loaded, bool(pieces))

    scene = PlainScene(robot)
    if trials and (pairs := scene.allow(motions.some_poses(trials))):
        notes.append(f"In poses that the robot reached, these overlap, so they no longer collide: {'; '.join(pairs)}.")
    commands = [motions.as_run_by(piece, robot, loaded.voltage) for piece in pieces]
    commands = commands or [motions.exercise_of(scene.own, loaded.voltage)]
    targets = [played.position[0] for played in Playback(commands).play(dynamics)]
    (translated,) = plain_servos(robot, loaded.voltage, dynamics)
    plain = PlainPlayback(scene, dynamics, commands)
    servos = fit_servos(plain, targets, translated, iterations, progress)

    errors = {}
    if pieces:
        as_logged = [carried(servos, translated, plain_servos(log.robot, log.voltage, dynamics)[0]) for log in pieces]
        forms = {"unfitted": NOMINAL, "bias": dynamics, "bam": bam.as_bam_has_it(robot, dynamics)}
        errors = {name: _error(pieces, _played(pieces, form)) for name, form in forms.items()}
        errors["scene"] = _error(pieces, plain.play(np.array(as_logged)[:, None]))

    spec = scene.corrected(dynamics)
    set_servos(spec, robot, servos)
    write_json(folder / RANGES, ranges_of(scene, loaded, servos, np.random.default_rng(seed)))
    write_scene(spec, folder / SCENE)
    for name, content in bam.parameter_files(robot, dynamics).items():
        write_json(folder / BAM / f"{name}.json", content)
    return ExportedRobot(folder, errors, tuple(notes))


def _check_folder(folder: Path) -> None:
    check_writable(folder / SCENE)
    if not any((folder / name).exists() for name in (SCENE, RANGES, BAM, "assets")):
        return
    try:
        check_format(read_json(folder / RANGES), "ranges", 2**31, folder)
    except InputError:
        raise InputError(
            f"{folder} holds files that no export wrote, so it is left alone. Choose another --out."
        ) from None


def _pieces_of(logs: Sequence[Trial], robot: Robot) -> list[Trial]:
    """Return stretches that the exported model can play: it has no torque switch, no guard and only one load."""
    try:
        usable = usable_pieces(logs, quiet) if logs else []
    except NothingToLearn:
        return []
    playable = [
        piece
        for piece in motions.short_pieces(usable)
        if piece.torque_enabled.all() and piece.effort is None and piece.robot.model_xml == robot.model_xml
    ]
    return [piece for piece in playable if piece.robot.rate == playable[-1].robot.rate]


def _with_export_gains(robot: Robot, gain: float | None, logs: Sequence[Trial]) -> Robot:
    if gain is not None:
        settings.check_value(gain, "--gain")
        return settings.with_gains(robot, dict.fromkeys(robot.joint_names, gain))
    logged = settings.logged_gains(logs[-1].robot) if logs else {}
    unset = [joint.name for joint in robot.joints if not (joint.gain or joint.stiffness)]
    return settings.with_gains(robot, {name: logged.get(name) for name in unset})


def _remarks(robot: Robot, bias: Bias, has_logs: bool) -> list[str]:
    gains = sorted(
        {f"{joint.gain:g}" if joint.gain else "the factory's" for joint in robot.joints if not joint.stiffness}
    )
    remarks = [
        f"The scene's servos have a supply of {bias.voltage:.3g} V, and these gains: {', '.join(gains) or 'PD'}."
    ]
    if not has_logs:
        remarks.append("There is no log that the scene can play, so it was fitted to the robot's `exercise`.")
    if guessed := unknown_servos(robot):
        remarks.append(
            f"Ukemi has no data sheet for {', '.join(guessed)}, so check BAM's file against a log before use."
        )
    return remarks


def _played(logs: Sequence[Trial], dynamics: Dynamics) -> list[Array]:
    return [played.position for played in Playback(logs).play(dynamics)]


def _error(logs: Sequence[Trial], positions: Sequence[Array]) -> float:
    """Return the mean error [rad] of the joints whose goals were logged, given one variant's angles for each log."""
    errors = [
        np.abs(played[0] - log.position)[:, log.counted].mean() for log, played in zip(logs, positions, strict=True)
    ]
    return float(np.mean(errors))
