"""The line that names the body."""

from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from ukemi_core.errors import InputError
from ukemi_core.files import PathLike, explained
from ukemi_core.robot import load_robot
from ukemi_sim.coaching.adult import Adult
from ukemi_sim.coaching.trainee import Trainee
from ukemi_sim.coaching.words import LENGTH, MASS, Words

if TYPE_CHECKING:
    from ukemi_sim.bias import Bias


class Named(NamedTuple):
    """The adult with any height [m] and mass [kg] that were given, or a robot's name or path."""

    name: str
    height: float | None = None
    mass: float | None = None


def read_body(text: str) -> Named:
    """Read `BODY ...`."""
    first, _, name = text.partition(" ")
    if first.lower() != "body" or not name:
        raise InputError("A skill begins by naming its body: BODY adult, or BODY and a robot such as bioloid_gp.")
    words = Words(name)
    sizes = dict[str, float]()
    if words.peek(1) in ("/", ".", "-") or not words.accept(Adult.name):
        return Named(name)
    while words:
        key = words.expect("height", "mass")
        sizes[key] = words.amount(LENGTH if key == "height" else MASS)
        if sizes[key] <= 0:
            raise InputError(f"The {key} must be more than zero. Check the number.")
    return Named(Adult.name, **sizes)


def enrol(named: Named, folder: Path, bias: "Bias | PathLike | None", seed: int) -> Trainee:
    """Make the body that a BODY line names.

    Args:
        named: What the line says.
        folder: The folder that a robot's path is relative to.
        bias: For a robot, its bias or the bias's file, or None for the prior.
        seed: Seeds a robot's simulated copies.

    Returns:
        The simulated adult, or the robot.

    Raises:
        InputError: The robot cannot be read or coached, or a bias is given for the adult.
    """
    if named.name == Adult.name:
        if bias is not None:
            raise InputError("The adult has only its simulator, so there is no bias to correct. Leave out --bias.")
        return Adult(named.height, named.mass)
    from ukemi_sim.coaching.robot import RobotTrainee  # It brings the learner, which takes seconds to load.

    with explained("read", path := folder / named.name):
        robot = path if path.exists() else named.name
    try:
        loaded = load_robot(robot)
    except InputError as error:
        raise InputError(f"{error} The body may also be {Adult.name}.") from None
    return RobotTrainee(loaded, bias, seed)
