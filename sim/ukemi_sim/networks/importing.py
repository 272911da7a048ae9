"""Making a policy of a trained network."""

import base64
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ukemi_control.controllers.network import WEIGHTS, NetworkWalk, check_fits, check_sizes
from ukemi_control.networks.gains import gains_for
from ukemi_control.networks.graph import Graph, parse_model, read_network
from ukemi_control.networks.layout import Layout
from ukemi_control.policy import Policy
from ukemi_control.tasks import Walk
from ukemi_core.errors import InputError
from ukemi_core.files import PathLike, check_replaceable
from ukemi_core.robot import Robot, load_robot
from ukemi_core.types import Progress, quiet
from ukemi_sim.networks.layouts import LayoutFile, completed, read_layout
from ukemi_sim.networks.mjlab import MjlabMetadata
from ukemi_sim.networks.tryout import Tryout, try_out

USUAL_SPEED = NetworkWalk.parameters["speed"].default


@dataclass(frozen=True)
class ImportedPolicy:
    """The result of `import_policy`."""

    policy: Policy
    layout: Layout
    notes: tuple[str, ...]
    """A sentence for each thing that was assumed, or is estimated. Read them before a real robot moves."""
    tryout: Tryout | None
    """How it did in the simulator, if it was tried."""


def import_policy(
    network: PathLike,
    robot: Robot | PathLike,
    out: PathLike | None = None,
    *,
    layout: PathLike | None = None,
    speed: float = USUAL_SPEED,
    simulate: bool = True,
    seed: int = 0,
    progress: Progress = quiet,
) -> ImportedPolicy:
    """Make a policy for the task `walk` from a network that follows a commanded velocity.

    Args:
        network: The ONNX file. Its weights go into the policy.
        robot: The description, best made by `new_robot` from the MJCF that the network was trained on.
        out: Where to save the policy, if anywhere. It is saved even if it does not walk in the simulator.
        layout: A TOML file with whatever the network's metadata does not say.
        speed: The wanted average over a trial [m/s].
        simulate: Whether to try it in the simulator.
        seed: Picks the simulated robots.
        progress: Hears of long steps.

    Returns:
        The policy, what was assumed, and how it did.

    Raises:
        InputError: A file cannot be used; or the network, its layout and the robot do not belong together.
    """
    if out is not None:
        check_replaceable(out, "policy")
    if not speed:
        raise InputError("A walk needs a speed. Give one above zero, or below for backwards.")
    content = read_network(network)
    model = parse_model(content, network)
    robot = load_robot(robot)
    given = LayoutFile() if layout is None else read_layout(layout)
    output = given.action.get("output")
    graph = Graph(model, network, given.state, None if output is None else str(output))

    notes: list[str] = []
    metadata = MjlabMetadata({entry.key: str(entry.value) for entry in model.metadata_props}, network, notes)
    whole = completed(given, metadata, robot, graph.output_size, layout or f"The metadata of {network}", notes)
    check_fits(whole, robot)
    check_sizes(whole, graph, network)
    notes += _remarks(robot, whole, graph)
    policy = Policy(
        version=2,
        robot=robot.name,
        joints=robot.joint_names,
        task=Walk.name,
        controller="network",
        settings=whole.model_dump(mode="json"),
        attachments={WEIGHTS: base64.b64encode(content).decode()},
    ).with_parameters({"speed": speed}, method="import", network=Path(network).name, estimated=whole.estimated)
    Walk().check(robot, policy)
    tryout = try_out(robot, policy, seed, progress) if simulate else None
    if out is not None:
        policy.save(out)
    return ImportedPolicy(policy, whole, tuple(notes), tryout)


def _remarks(robot: Robot, layout: Layout, graph: Graph) -> list[str]:
    """Say where the robot gives the network something else than it had in training."""
    remarks = [f"No sensor measures {term}, so it is estimated from the legs and the IMU." for term in layout.estimated]
    servos = layout.servos
    registers = gains_for(robot, layout).registers
    if registers is not None:
        values = ", ".join(f"{gain:g}" for gain in np.unique(registers[robot.indices(layout.joints)]))
        remarks.append(
            f"While the network runs, its servos get the gain {values}, and goals that give the trained stiffness."
        )
    elif servos:
        remarks.append("Without a data sheet for its servos, the robot cannot be given the trained stiffness.")
    if servos and servos.voltage and abs(robot.voltage / servos.voltage - 1) > 0.1:
        remarks.append(
            f"The network was trained for {servos.voltage:g} V, and the robot's file says {robot.voltage:g} V. "
            "The servos' top speed and torque differ by as much."
        )
    if not graph.takes_batches:
        remarks.append("This graph can only be evaluated row by row, so searches are slower.")
    return remarks
