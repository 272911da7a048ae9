"""The bias as a file: a Gaussian posterior over physical quantities and Gaussian-process weights."""

from collections.abc import Container
from typing import Literal, Self

import numpy as np
from pydantic import PositiveFloat, model_validator

from ukemi_control.policy import Policy
from ukemi_core.errors import InputError
from ukemi_core.files import Document, PathLike, check_replaceable, read_json, validate_stored, write_json
from ukemi_core.robot import Robot
from ukemi_core.types import Array
from ukemi_sim.bam import Bench, BenchRobot
from ukemi_sim.bias.process import Process
from ukemi_sim.physics.dynamics import GRID, Correction, Dynamics, drive_trains, quantity
from ukemi_sim.physics.mechanisms import mechanism_model_of
from ukemi_sim.physics.simulation import build_scene

_READ_TIME = 0.0008  # Of one servo through a common USB adapter [s].


class Source(Document):
    """A log that was learned from."""

    path: str
    digest: str
    part_of: str | None = None


class Attempt(Document):
    """A policy that was tried on the robot, and how far it got [m] if it stayed up."""

    policy: Policy
    fell: bool
    distance: float | None = None


class Bias(Document):
    """How a robot departs from its model. See docs/formats.md for the keys."""

    format: Literal["ukemi.bias"] = "ukemi.bias"
    version: Literal[1] = 1
    robot: str
    joints: tuple[str, ...]
    servos: tuple[str, ...]
    voltage: PositiveFloat
    read_ages: tuple[float, ...]
    """How long before a tick's command each joint is usually read [s]."""
    bench: Bench | None = None
    quantities: tuple[str, ...]
    processes: dict[str, Process]
    mean: list[float]
    """Coordinates of the `quantities`, then the weights of each process in turn."""
    covariance: list[list[float]]
    logs: tuple[Source, ...] = ()
    attempts: tuple[Attempt, ...] = ()
    error_before: float | None = None
    error_after: float | None = None
    marker_error_before: float | None = None
    marker_error_after: float | None = None
    camera_age: float | None = None
    """How old a rig's frames usually are when they arrive [s]."""

    @model_validator(mode="after")
    def _check_posterior(self) -> Self:
        size = len(self.quantities) + sum(process.size for process in self.processes.values())
        if len(self.mean) != size or len(self.covariance) != size or any(len(row) != size for row in self.covariance):
            raise ValueError(f"mean and covariance must have {size} entries each way")
        if not len(self.joints) == len(self.servos) == len(self.read_ages):
            raise ValueError("joints, servos and read_ages must be equally long")
        if strangers := [name for name in self.quantities if quantity(name) is None]:
            raise ValueError(f"quantities: {strangers[0]!r} is not known")
        if size and (np.abs(self.mean).max() > 50 or np.linalg.eigvalsh(self.covariance)[0] < -1e-9):
            raise ValueError("mean and covariance are not a distribution that `learn` could have written")
        return self

    @classmethod
    def prior(cls, robot: Robot, processes: dict[str, Process] | None = None, idle: Container[str] = ()) -> Self:
        """Return what is believed before any trial. Searching on it is domain randomisation.

        Args:
            robot: The description.
            processes: By default, one without data for each drive train.
            idle: Joints that get no quantities of their own.
        """
        if processes is None:
            processes = {train: Process() for train in drive_trains(robot)}
        physical = mechanism_model_of(robot).quantities(build_scene(robot))
        physical = {name: entry for name, entry in physical.items() if name.rpartition(".")[0] not in idle}
        weights = sum(process.size for process in processes.values())
        return cls(
            robot=robot.name,
            joints=robot.joint_names,
            servos=tuple(joint.servo for joint in robot.joints),
            voltage=robot.voltage,
            read_ages=tuple(_READ_TIME * reads for reads in range(len(robot.joints), 0, -1)),
            bench=robot.bench if isinstance(robot, BenchRobot) else None,
            quantities=tuple(physical),
            processes=processes,
            mean=[entry.prior_mean for entry in physical.values()] + [0.0] * weights,
            covariance=np.diag([entry.spread**2 for entry in physical.values()] + [1.0] * weights).tolist(),
        )

    def check_fits(self, robot: Robot, what: str = "The bias") -> None:
        """Refuse a robot, or servos, that the bias was not learned on."""
        robot.check_made_for(self.robot, self.joints, what)
        servos = tuple(joint.servo for joint in robot.joints)
        if servos != self.servos:
            learned, given = (", ".join(sorted(set(names))) for names in (self.servos, servos))
            raise InputError(f"{what} was learned on other servos ({learned}) than these ({given}). Learn a new one.")

    def carried_to(self, robot: Robot) -> "Bias":
        """Return a robot's prior, with what this bias knows of the drive trains that they share.

        From the same robot it also takes the delay and each joint's own quantities. Masses and the floor never carry.
        """
        own = (self.robot, self.joints) == (robot.name, robot.joint_names) and self.bench is None
        shared = [train for train in drive_trains(robot) if any(n.startswith(f"{train}.") for n in self.quantities)]
        if not shared:
            raise InputError(
                f"The bias is of other servos ({', '.join(sorted(set(self.servos)))}) than {robot.name}'s."
            )
        prior = Bias.prior(robot, {train: self.processes.get(train, Process()) for train in drive_trains(robot)})
        owners = {*shared, *(robot.joint_names if own else ())}
        names = [name for name in prior.quantities if name.rpartition(".")[0] in owners or (own and name == "delay")]
        source, target = (
            [bias.quantities.index(name) for name in names if name in self.quantities]
            + [
                at
                for train in shared
                if train in self.processes
                for at in range(len(bias.mean))[bias.weights_of(train)]
            ]
            for bias in (self, prior)
        )
        mean, covariance = np.array(prior.mean), np.array(prior.covariance)
        mean[target] = np.array(self.mean)[source]
        covariance[np.ix_(target, target)] = np.array(self.covariance)[np.ix_(source, source)]
        kept = {"logs", "error_before", "error_after", *(("voltage", "read_ages") if own else ())}
        changes = {name: getattr(self, name) for name in kept}
        return prior.model_copy(update={"mean": mean.tolist(), "covariance": covariance.tolist(), **changes})

    def dynamics(self, coordinates: Array | None = None) -> Dynamics:
        """Return the dynamics at the posterior mean, or at coordinates of shape (variants, len(mean))."""
        coordinates = np.array([self.mean]) if coordinates is None else coordinates
        values = {}
        for name, column in zip(self.quantities, coordinates.T, strict=False):
            entry = quantity(name)
            assert entry is not None
            values[name] = entry.value(column)
        corrections = {}
        for train, process in self.processes.items():
            table = coordinates[:, self.weights_of(train)] @ process.grid_basis.reshape(2 * GRID**3, -1).T
            corrections[train] = Correction(
                np.array(process.reach), table.reshape(-1, GRID, GRID, GRID, 2).astype(np.float32)
            )
        return Dynamics(len(coordinates), values, corrections)

    def draw(self, count: int, random: np.random.Generator) -> Array:
        """Draw coordinates from the posterior, in opposite pairs so that few draws still centre on the mean."""
        values, vectors = np.linalg.eigh(self.covariance)
        half = random.standard_normal(((count + 1) // 2, len(values))) @ (vectors * np.sqrt(values.clip(0))).T
        return (self.mean + np.stack([half, -half], axis=1)).reshape(-1, len(values))[:count]

    def sample(self, count: int, random: np.random.Generator) -> Dynamics:
        """Draw robots that fit the logs. Away from the logs they differ as much as the prior allows."""
        dynamics = self.dynamics(self.draw(count, random))
        for train, process in self.processes.items():
            table = dynamics.corrections[train].table
            table += process.unexplored(process.grid, count, random).reshape(table.shape)
        return dynamics

    def predict(self, train: str, inputs: Array) -> tuple[Array, Array]:
        """Return the mean and standard deviation of a drive train's Gaussian process.

        Args:
            train: A key of `processes`.
            inputs: Duty, speed and load as shares of full output, no-load speed and stall torque, shape (points, 3).

        Returns:
            Added torque and added friction as shares of stall torque, each of shape (points, 2).
        """
        process, weights = self.processes[train], self.weights_of(train)
        basis = process.basis(inputs)
        variance = np.einsum("pki,ij,pkj->pk", basis, np.array(self.covariance)[weights, weights], basis)
        variance += (process.unexplored(inputs, 400, np.random.default_rng(0)) ** 2).mean(axis=0)
        return basis @ np.array(self.mean)[weights], np.sqrt(variance)

    def coordinates_like(self, other: "Bias") -> Array:
        """Return the coordinates at which this bias comes closest to another's mean, whose basis differs."""
        coordinates, known = np.array(self.mean), dict(zip(other.quantities, other.mean, strict=False))
        for index, name in enumerate(self.quantities):
            coordinates[index] = known.get(name, coordinates[index])
        for train, process in self.processes.items():
            if process.size and train in other.processes:
                points = np.array(process.inducing_points)
                wanted = other.processes[train].basis(points) @ np.array(other.mean)[other.weights_of(train)]
                design = process.basis(points).reshape(-1, process.size)
                gram = design.T @ design + 1e-5 * np.eye(process.size)
                coordinates[self.weights_of(train)] = np.linalg.solve(gram, design.T @ wanted.ravel())
        return coordinates

    def weights_of(self, train: str) -> slice:
        """Return where a process's weights stand in `mean`."""
        trains = list(self.processes)
        start = len(self.quantities) + sum(self.processes[name].size for name in trains[: trains.index(train)])
        return slice(start, start + self.processes[train].size)

    def errors(self) -> tuple[str, str]:
        """Return the replay error before and after learning for people: a rig's markers', or else the joints'."""
        if self.marker_error_before is not None and self.marker_error_after is not None:
            return f"{self.marker_error_before * 1e3:.2f} mm", f"{self.marker_error_after * 1e3:.2f} mm"
        return f"{np.degrees(self.error_before or 0):.2f}°", f"{np.degrees(self.error_after or 0):.2f}°"

    def save(self, path: PathLike) -> None:
        """Write the bias atomically. Only another bias is ever replaced."""
        check_replaceable(path, "bias")
        write_json(path, self.model_dump(mode="json"))


def load_bias(bias: Bias | PathLike) -> Bias:
    """Read a bias file, which may be a robot's state-space bias."""
    if isinstance(bias, Bias):
        return bias
    if (content := read_json(bias)).get("format") == "ukemi.state_bias":
        from ukemi_sim.bias.state import StateBias, servos  # They import this module.

        return servos.AsBias.of(validate_stored(StateBias, content, bias), f"The bias {bias}")
    return validate_stored(Bias, content, bias)
