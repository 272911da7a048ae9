"""`ukemi camera`. Each step imports OpenCV on use."""

import contextlib
import math
from importlib.metadata import entry_points
from pathlib import Path

import click

from ukemi_core import options
from ukemi_core.errors import InputError
from ukemi_core.files import check_writable
from ukemi_core.robot import load_robot

MOST_SAMPLES = 200_000
"""`track` keeps no more, which is nearly two hours."""

_sources_argument = click.argument("sources", nargs=-1, metavar="[SOURCE]...")
_file_argument = click.argument("file")
_unit_option = click.option(
    "--port", default="virtual", show_default=True, metavar="virtual[:N]", help="Whose virtual cameras are meant."
)
_size_option = click.option(
    "--marker-size", type=float, metavar="MM", help="A marker's side.  [default: 12 on a rig, 50 on a walking robot]"
)


@click.group()
def camera() -> None:
    """Measure a rig or a walk with one or two webcams.

    The steps are print, calibrate, base and check. Then give the file to run, transfer or console as --camera.
    """


@camera.command("print")
@click.option("--out", default="markers.pdf", show_default=True, metavar="FILE", help="The PDF to write.")
@_size_option
@options.robot_option
@options.json_option
def print_command(out: str, marker_size: float | None, robot: str, as_json: bool) -> None:
    """Write the calibration board and the robot's markers, to print at full size."""
    from ukemi_control.vision.patterns import print_sheets

    print_sheets(load_robot(robot), out, None if marker_size is None else marker_size / 1e3)
    _finish({"sheets": out}, [f"Print {out} at 100 %, on matt paper, and measure its bar."], as_json)


@camera.command()
@click.argument("sources", nargs=-1, required=True, metavar="SOURCE [SOURCE]")
@click.option("--out", default="camera.json", show_default=True, metavar="FILE", help="The camera file to write.")
@_size_option
@click.option("--ruler", type=float, default=100, show_default=True, metavar="MM", help="The printed bar's length.")
@options.robot_option
@_unit_option
@options.json_option
def calibrate(
    sources: tuple[str, ...], out: str, marker_size: float | None, ruler: float, robot: str, port: str, as_json: bool
) -> None:
    """Calibrate each lens, while you move the board about in front of it.

    A SOURCE is a webcam's number or device, a video file, topic:NAME, virtual-left or virtual-right.
    """
    from ukemi_control.vision.calibration import calibrate_cameras

    size = None if marker_size is None else marker_size / 1e3
    file = calibrate_cameras(
        sources, load_robot(robot), out, port=port, marker_size=size, ruler=ruler / 1e3, progress=options.progress
    )
    lines = [
        f"{one.source}: focal length {one.focal_length[0]:.0f} pixels, error {one.error:.2f}" for one in file.cameras
    ]
    lines.append(f"Now fix the cameras in place, and run `ukemi camera base {out}`.")
    _finish(file.model_dump(mode="json"), lines, as_json)


@camera.command()
@_file_argument
@_sources_argument
@click.option("--at", type=float, nargs=3, default=(0, 0, 0), metavar="X Y Z", help="The board's middle [m].")
@click.option(
    "--facing",
    type=click.Choice(["z", "x", "-x", "y", "-y"]),
    default="z",
    show_default=True,
    help="Where its print faces. Its top edge points along z, or along y if it faces z.",
)
@options.robot_option
@_unit_option
@options.json_option
def base(
    file: str, sources: tuple[str, ...], at: tuple[float, ...], facing: str, robot: str, port: str, as_json: bool
) -> None:
    """Find where the cameras stand, from the board at rest in a known place."""
    from ukemi_control.vision.calibration import find_base

    found = find_base(file, load_robot(robot), sources=sources, position_in_base=at, facing=facing, port=port)
    lines = [
        "{} stands at x {:.3f}, y {:.3f}, z {:.3f} m.".format(one.source, *one.position_in_base or ())
        for one in found.cameras
    ]
    _finish(found.model_dump(mode="json"), lines, as_json)


@camera.command()
@_file_argument
@_sources_argument
@options.robot_option
@_unit_option
@options.json_option
def check(file: str, sources: tuple[str, ...], robot: str, port: str, as_json: bool) -> None:
    """Measure the noise and the delay on the robot at rest, and say if they are too poor for its task."""
    from ukemi_control.vision.tracking import check_cameras

    quality = check_cameras(file, load_robot(robot), sources, port)
    _finish(quality.to_json(), quality.lines(), as_json)


@camera.command()
@_file_argument
@_sources_argument
@click.option("--csv", metavar="FILE", help="Write the markers of every frame.")
@click.option("--ros", is_flag=True, help="Publish a rig's markers on its camera topic, or a pose on camera/pose.")
@click.option("--seconds", type=click.FloatRange(0, min_open=True), help="[default: until Ctrl-C or the video's end]")
@options.robot_option
@_unit_option
@options.json_option
def track(
    file: str,
    sources: tuple[str, ...],
    csv: str | None,
    ros: bool,
    seconds: float | None,
    robot: str,
    port: str,
    as_json: bool,
) -> None:
    """Follow the markers, live or in videos. For a walk from rest to rest, tell its distance and heading."""
    from ukemi_control.vision import tracking
    from ukemi_control.vision.camera_file import load_cameras

    description = load_robot(robot)
    cameras = load_cameras(file, description)
    if csv:
        check_writable(csv)
        if Path(csv).exists():
            raise InputError(f"{csv} exists, so it is left alone. Choose another --csv.")
    samples: list = []
    with contextlib.ExitStack() as stack:
        publish = stack.enter_context(entry_points(group="ukemi.trackers")["ros"].load()(description)) if ros else None
        if csv:  # Also if a camera fails.
            stack.callback(tracking.write_samples, samples, description, csv)
        stack.enter_context(contextlib.suppress(KeyboardInterrupt))
        for sample, age in tracking.track(cameras, description, sources, port):
            if publish:
                publish(sample, age)
            if len(samples) < MOST_SAMPLES:
                samples.append(sample)
            elif not ros:
                options.progress(f"Warning: tracking ends here, at the limit of {MOST_SAMPLES} frames.")
                break
            if sample.stamp - samples[0].stamp >= (seconds or math.inf):
                break
    summary = tracking.summarise(samples, description)
    _finish(summary._asdict(), summary.lines(), as_json)


def _finish(document: dict, lines: list[str], as_json: bool) -> None:
    if as_json:
        options.print_json(document)
    else:
        click.echo("\n".join(lines))
