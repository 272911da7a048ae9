"""The bias as a file: a Gaussian posterior over physical quantities and Gaussian-process weights.

The posterior is over a vector of *coordinates*: first one for each physical quantity, which is its value or the
logarithm of that, and then the weights of each drive train's Gaussian process.
"""

from collections.abc import Container, Sequence
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
from pydantic import PositiveFloat, model_validator

from ukemi_control.families import find_motor
from ukemi_control.policy import Policy
from ukemi_core.errors import InputError
from ukemi_core.files import Document, PathLike, check_replaceable, write_json
from ukemi_core.robot import Robot
from ukemi_core.trial import Trial
from ukemi_core.types import Array
from ukemi_sim.bias.joint_process import JointProcess
from ukemi_sim.bias.process import Process
from ukemi_sim.bias.scatter import Scatter
from ukemi_sim.bias.torso_process import TorsoProcess
from ukemi_sim.bias.warming import Warming
from ukemi_sim.logs.bench import Bench, BenchRobot
from ukemi_sim.physics.dynamics import (
    GRID,
    LIMP_QUANTITIES,
    Correction,
    Dynamics,
    drive_trains,
    known_quantity,
    of_each,
    quantity,
    under_other_software,
    unknown_servos,
)
from ukemi_sim.physics.mechanisms import mechanism_model_of
from ukemi_sim.physics.readings import ReadingQuality
from ukemi_sim.physics.simulation import build_scene

_LACKED_AT_FIRST = {"STS3215", "STS3250", "SCS0009", "XC330", "XC430"}
_READ_TIME = 0.0008  # Of one servo through a common USB adapter [s].


class Source(Document):
    """A log that was learned from."""

    path: str
    digest: str
    part_of: str | None = None
    options: dict[str, Any] = {}
    """As the log's own."""

    @classmethod
    def of(cls, log: Trial) -> Self:
        """Return the entry for a log."""
        return cls(path=str(log.path), digest=log.digest, part_of=log.part_of, options=dict(log.options))


class Attempt(Document):
    """A policy that was tried on the robot, and how far it got [m] if it stayed up."""

    policy: Policy
    """It is `detached`, or each would bring a whole network along."""
    fell: bool
    distance: float | None = None


class Bias(Document):
    """How a robot departs from its model. See docs/formats.md for the keys."""

    format: Literal["ukemi.bias"] = "ukemi.bias"
    version: Literal[1, 2] = 1
    """Whatever is learned has version 2. The default suits a program that builds a bias from the keys of version 1."""
    robot: str
    joints: tuple[str, ...]
    servos: tuple[str, ...]
    voltage: PositiveFloat
    read_ages: tuple[float, ...]
    """How long before a tick's command each joint is usually read [s]."""
    readings: ReadingQuality | None = None
    """What else the logs showed of the readings. A prior and a bias of version 1 have none."""
    bench: Bench | None = None
    guessed_servos: tuple[str, ...] | None = None
    """The models that had no data sheet when this was learned. None stands for those that the first release lacked."""
    quantities: tuple[str, ...]
    stand_ins: tuple[str, ...] = ()
    """Those of the quantities that may only make up for something that the model lacks. They give no findings."""
    processes: dict[str, Process]
    joint_processes: dict[str, JointProcess] = {}
    """How each joint departs from its drive train. Their weights are no coordinates, but kept with each."""
    torso_process: TorsoProcess | None = None
    """What tips a free torso. It too has its own posterior."""
    mean: list[float]
    """Coordinates of the `quantities`, then the weights of each process in turn."""
    covariance: list[list[float]]
    logs: tuple[Source, ...] = ()
    attempts: tuple[Attempt, ...] = ()
    error_before: float | None = None
    error_after: float | None = None
    scatter: Scatter | None = None
    """Of the logs about the posterior mean. A prior and a bias of version 1 have none."""
    warming: Warming | None = None
    """Of the servos, if the logs had their temperatures."""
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
        if self.readings and len(self.readings.stale_shares) != len(self.joints):
            raise ValueError("readings.stale_shares must have an entry for each joint")
        if self.warming and len(self.warming.rates) != len(self.joints):
            raise ValueError("warming.rates must have an entry for each joint")
        if strangers := set(self.joint_processes) - set(self.joints):
            raise ValueError(f"joint_processes: {min(strangers)!r} is not among the joints")
        for name in self.quantities:
            if quantity(name) is None:
                raise ValueError(f"quantities: {name!r} is not known")
        if size and (np.abs(self.mean).max() > 50 or np.linalg.eigvalsh(self.covariance)[0] < -1e-9):
            raise ValueError("mean and covariance are not a distribution that `learn` could have written")
        return self

    @classmethod
    def prior(
        cls,
        robot: Robot,
        processes: dict[str, Process] | None = None,
        idle: Container[str] = (),
        limp: bool = False,
        foreign: bool = False,
    ) -> Self:
        """Return what is believed before any trial. Searching on it is domain randomisation.

        Args:
            robot: The description.
            processes: The Gaussian process of each drive train. By default, one without data for each.
            idle: Joints that get no quantities of their own.
            limp: Whether there are quantities for servos whose torque is off.
            foreign: Whether other software may have set up the servos.

        Returns:
            A bias with independent coordinates. Those of the processes' weights are standard normal.
        """
        if processes is None:
            processes = {train: Process() for train in drive_trains(robot)}
        all_quantities = mechanism_model_of(robot).quantities(build_scene(robot))
        if limp:
            all_quantities |= of_each(drive_trains(robot), LIMP_QUANTITIES)
        if foreign:
            all_quantities |= under_other_software(robot)
        physical = {name: entry for name, entry in all_quantities.items() if _owner(name) not in idle}
        weight_count = sum(process.size for process in processes.values())
        means = [entry.prior_mean for entry in physical.values()] + [0.0] * weight_count
        variances = [entry.spread**2 for entry in physical.values()] + [1.0] * weight_count
        return cls(
            version=2,
            robot=robot.name,
            joints=robot.joint_names,
            servos=tuple(joint.servo for joint in robot.joints),
            voltage=robot.voltage,
            read_ages=tuple(_READ_TIME * reads for reads in range(len(robot.joints), 0, -1)),
            bench=robot.bench if isinstance(robot, BenchRobot) else None,
            guessed_servos=unknown_servos(robot),
            quantities=tuple(physical),
            processes=processes,
            mean=means,
            covariance=np.diag(variances).tolist(),
        )

    @property
    def outdated_servos(self) -> frozenset[str]:
        """The models that have got a data sheet since this was learned. Their quantities still refer to the guess."""
        guessed = _LACKED_AT_FIRST.intersection(self.servos) if self.guessed_servos is None else self.guessed_servos
        return frozenset(servo for servo in guessed if find_motor(servo))

    def check_fits(self, robot: Robot, what: str = "The bias") -> None:
        """Refuse a robot that the bias was not learned on.

        Args:
            robot: The robot on which the bias is to be used.
            what: What the error message calls the bias.

        Raises:
            InputError: The robot has another name, other joints or other servos.
        """
        robot.check_made_for(self.robot, self.joints, what)
        servos = tuple(joint.servo for joint in robot.joints)
        if servos != self.servos:
            learned = _list_models(self.servos)
            given = _list_models(servos)
            raise InputError(f"{what} was learned on other servos ({learned}) than these ({given}). Learn a new one.")

    def carried_to(self, robot: Robot) -> "Bias":
        """Carry what this bias knows of drive trains over to a robot that has some of the same.

        If it is the robot that the bias was learned on, the delay and each joint's own quantities carry over too.
        Masses and the floor never do.

        Args:
            robot: The robot that needs a bias.

        Returns:
            That robot's prior, with this posterior in place of the coordinates that carry over.

        Raises:
            InputError: The two have no drive train in common.
        """
        same_robot = self.robot == robot.name and self.joints == robot.joint_names and self.bench is None
        trains = drive_trains(robot)
        shared_trains = [train for train in trains if any(name.startswith(f"{train}.") for name in self.quantities)]
        if not shared_trains:
            raise InputError(f"The bias is of other servos ({_list_models(self.servos)}) than {robot.name}'s.")
        prior = Bias.prior(robot, {train: self.processes.get(train, Process()) for train in trains})
        guessed = self.outdated_servos.intersection(prior.servos).union(prior.guessed_servos or ())

        owners = set(shared_trains)
        if same_robot:
            owners.update(robot.joint_names)
        carried = [name for name in prior.quantities if _owner(name) in owners or (same_robot and name == "delay")]
        carried_quantities = [name for name in carried if name in self.quantities]
        carried_trains = [train for train in shared_trains if train in self.processes]
        source = self._indices_of(carried_quantities, carried_trains)
        target = prior._indices_of(carried_quantities, carried_trains)

        mean = np.array(prior.mean)
        mean[target] = np.array(self.mean)[source]
        covariance = np.array(prior.covariance)
        covariance[np.ix_(target, target)] = np.array(self.covariance)[np.ix_(source, source)]
        changes = {
            "mean": mean.tolist(),
            "covariance": covariance.tolist(),
            "guessed_servos": tuple(sorted(guessed)),
            "logs": self.logs,
            "error_before": self.error_before,
            "error_after": self.error_after,
        }
        if same_robot:
            changes |= {"voltage": self.voltage, "read_ages": self.read_ages, "readings": self.readings}
            changes |= {"joint_processes": self.joint_processes, "scatter": self.scatter, "warming": self.warming}
        return prior.model_copy(update=changes)

    def _indices_of(self, names: Sequence[str], trains: Sequence[str]) -> list[int]:
        """Return where some quantities, and then the weights of some drive trains, stand in `mean`."""
        indices = [self.quantities.index(name) for name in names]
        for train in trains:
            weights = self.weights_of(train)
            indices.extend(range(weights.start, weights.stop))
        return indices

    def dynamics(self, coordinates: Array | None = None) -> Dynamics:
        """Turn coordinates into dynamics that can be simulated.

        Args:
            coordinates: Shape (variants, coordinates). None is the posterior mean, as one variant.

        Returns:
            Each variant's physical quantities, and its Gaussian processes as tables.
        """
        coordinates = np.array([self.mean]) if coordinates is None else coordinates
        values = {}
        for name, column in zip(self.quantities, coordinates.T, strict=False):
            values[name] = known_quantity(name).value(column)
        corrections = {}
        for train, process in self.processes.items():
            weights = coordinates[:, self.weights_of(train)]
            on_grid = weights @ process.grid_basis.reshape(2 * GRID**3, -1).T
            table = on_grid.reshape(-1, GRID, GRID, GRID, 2).astype(np.float32)
            corrections[train] = Correction(np.array(process.reach), table)
        count = len(coordinates)
        own = {joint: one.correction(np.tile(one.mean, (count, 1))) for joint, one in self.joint_processes.items()}
        torso_torque = np.tile(self.torso_process.mean, (count, 1, 1)) if self.torso_process else None
        return Dynamics(
            count,
            values,
            corrections,
            joint_corrections=own,
            torso_torque=torso_torque,
            guessed_servos=self.outdated_servos,
        )

    def draw(self, count: int, random: np.random.Generator) -> Array:
        """Draw coordinates from the posterior, in antithetic pairs so that few draws still centre on the mean.

        Args:
            count: How many to draw.
            random: The source of randomness.

        Returns:
            Shape (count, coordinates).
        """
        return draw_in_pairs(self.mean, self.covariance, count, random)

    def sample(self, count: int, random: np.random.Generator) -> Dynamics:
        """Draw robots that fit the logs. Away from the logs they differ as much as the prior allows.

        Args:
            count: How many to draw.
            random: The source of randomness.

        Returns:
            Dynamics with `count` variants.
        """
        dynamics = self.dynamics(self.draw(count, random))
        for train, process in self.processes.items():
            table = dynamics.corrections[train].table
            table += process.unexplored(process.grid, count, random).reshape(table.shape)
        for joint, own in self.joint_processes.items():
            dynamics.joint_corrections[joint] = own.correction(draw_in_pairs(own.mean, own.covariance, count, random))
        if self.torso_process:
            axes = zip(self.torso_process.mean, self.torso_process.covariance, strict=True)
            draws = [draw_in_pairs(mean, covariance, count, random) for mean, covariance in axes]
            dynamics = replace(dynamics, torso_torque=np.stack(draws, axis=1))
        return dynamics

    def predict(self, train: str, inputs: Array) -> tuple[Array, Array]:
        """Return the mean and standard deviation of a drive train's Gaussian process.

        Args:
            train: A key of `processes`.
            inputs: Duty, speed and load as shares of full output, no-load speed and stall torque, shape (points, 3).

        Returns:
            The mean and the standard deviation, each of shape (points, 2). The columns are the added torque and the
            added friction, as shares of stall torque.
        """
        process = self.processes[train]
        weights = self.weights_of(train)
        basis = process.basis(inputs)
        mean = basis @ np.array(self.mean)[weights]
        # The variance is basis · covariance · basisᵀ, plus that of the part of the prior which the basis leaves out.
        variance = np.einsum("pki,ij,pkj->pk", basis, np.array(self.covariance)[weights, weights], basis)
        variance += (process.unexplored(inputs, 400, np.random.default_rng(0)) ** 2).mean(axis=0)
        return mean, np.sqrt(variance)

    def coordinates_like(self, other: "Bias") -> Array:
        """Express another bias's mean in the coordinates of this one.

        Quantities are copied by name. The processes have other basis functions, so their weights are fitted by ridge
        regression at this bias's inducing points.

        Args:
            other: A bias of the same robot.

        Returns:
            Shape (coordinates,). Whatever `other` lacks keeps this bias's mean.
        """
        coordinates = np.array(self.mean)
        other_means = dict(zip(other.quantities, other.mean, strict=False))
        for index, name in enumerate(self.quantities):
            if name in other_means:
                coordinates[index] = other_means[name]
        for train, process in self.processes.items():
            if process.size and train in other.processes:
                points = np.array(process.inducing_points)
                targets = other.processes[train].basis(points) @ np.array(other.mean)[other.weights_of(train)]
                design = process.basis(points).reshape(-1, process.size)
                gram = design.T @ design + 1e-5 * np.eye(process.size)
                coordinates[self.weights_of(train)] = np.linalg.solve(gram, design.T @ targets.ravel())
        return coordinates

    def weights_of(self, train: str) -> slice:
        """Return where the weights of a drive train's process stand in `mean`."""
        trains = list(self.processes)
        earlier_trains = trains[: trains.index(train)]
        start = len(self.quantities) + sum(self.processes[name].size for name in earlier_trains)
        return slice(start, start + self.processes[train].size)

    def errors(self) -> tuple[str, str]:
        """Return the replay error before and after learning, as text: of a rig's markers, or else of the joints."""
        if self.marker_error_before is not None and self.marker_error_after is not None:
            return f"{self.marker_error_before * 1e3:.2f} mm", f"{self.marker_error_after * 1e3:.2f} mm"
        return f"{np.degrees(self.error_before or 0):.2f}°", f"{np.degrees(self.error_after or 0):.2f}°"

    def save(self, path: PathLike) -> None:
        """Write the bias atomically.

        Args:
            path: The file, which must be free or hold another bias.

        Raises:
            InputError: The path cannot be written, or holds something else.
        """
        check_replaceable(path, "bias")
        write_json(path, self.model_dump(mode="json"))


def draw_in_pairs(mean: list[float], covariance: list[list[float]], count: int, random: np.random.Generator) -> Array:
    """Draw from a Gaussian in antithetic pairs. The shape is (count, dimensions)."""
    variances, axes = np.linalg.eigh(covariance)
    covariance_root = axes * np.sqrt(variances.clip(0))
    pair_count = (count + 1) // 2
    offsets = random.standard_normal((pair_count, len(variances))) @ covariance_root.T
    pairs = mean + np.stack([offsets, -offsets], axis=1)
    return pairs.reshape(-1, len(variances))[:count]


def _owner(quantity_name: str) -> str:
    """Return the drive train, joint or tendon that a quantity belongs to. It is empty for one of the whole robot."""
    return quantity_name.rpartition(".")[0]


def _list_models(servos: Sequence[str]) -> str:
    return ", ".join(sorted(set(servos)))
