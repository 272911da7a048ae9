"""Reading a bias file of either kind."""

from ukemi_core.files import PathLike, read_json, validate_stored
from ukemi_sim.bias.model import Bias
from ukemi_sim.bias.state.model import StateBias
from ukemi_sim.bias.state.servos import AsBias


def load_bias(bias: Bias | PathLike) -> Bias:
    """Read a bias file.

    Args:
        bias: The file's path. A `Bias` is returned as it is.

    Returns:
        The bias. A robot's state-space bias comes wrapped, so that it serves wherever a `Bias` does.

    Raises:
        InputError: The file cannot be read, is no valid bias, or is the state-space bias of a rig without servos.
    """
    if isinstance(bias, Bias):
        return bias
    content = read_json(bias)
    if content.get("format") == "ukemi.state_bias":
        return AsBias.of(validate_stored(StateBias, content, bias), f"The bias {bias}")
    return validate_stored(Bias, content, bias)
