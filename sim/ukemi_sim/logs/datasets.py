"""The episodes of LeRobot's data sets as logs."""

from pathlib import Path

from ukemi_control.datasets.episodes import Dataset, shipped_robot_of
from ukemi_control.datasets.paths import chosen_episodes, episode_path
from ukemi_core.errors import InputError
from ukemi_core.lerobot import is_gripper
from ukemi_core.robot import Robot
from ukemi_core.trial import Trial
from ukemi_sim.logs.assembly import assemble
from ukemi_sim.logs.signals import LogOptions, Series, Signals


class Episodes:
    """Finds episodes, and then reads them one by one. Each data set is opened once.

    Args:
        robot: The robot that the user named. By default it is the shipped one of a data set's type.
        options: What the data sets do not say themselves.
    """

    def __init__(self, robot: Robot | None, options: LogOptions) -> None:
        self._robot = robot
        self._options = options
        self._datasets: dict[Path, Dataset] = {}
        self._found: dict[Path, tuple[Dataset, int]] = {}

    def __contains__(self, path: object) -> bool:
        return path in self._found

    def find(self, folder: Path, number: int | None) -> list[Path]:
        """Return the paths that stand for a data set's episodes: the one with a number, or else those of the options.

        Raises:
            InputError: The data set cannot be read, is of an unknown robot, or lacks the episode.
        """
        if folder not in self._datasets:
            self._datasets[folder] = self._open(folder)
        dataset = self._datasets[folder]
        named = self._options.episodes if number is None else [str(number)]
        numbers = chosen_episodes(named, dataset.recording.episodes, folder)
        found = {episode_path(folder, chosen): (dataset, chosen) for chosen in numbers}
        self._found |= found
        return list(found)

    def load(self, path: Path) -> Trial:
        """Return an episode that `find` named as a trial. Raises `InputError` if it cannot be turned into angles."""
        dataset, number = self._found[path]
        options = self._options
        episode = dataset.episode(number, options.joints)
        signals = Signals(path, notes=[*self._robot_notes(dataset), *episode.notes])
        for joint, position in episode.position.items():
            signals.position[joint] = Series(episode.time, position, "rad")
            if is_gripper(joint) and not options.joints:
                signals.notes.append(f"What {joint} held is unknown, so it is fitted only if --joints names it.")
            else:
                signals.goal[joint] = Series(episode.time, episode.goal[joint], "rad")
        return assemble(signals, dataset.robot, options)

    def _open(self, folder: Path) -> Dataset:
        options = self._options
        if options.goal_unit:
            raise InputError(f"The actions of {folder} have the unit of its states. Leave out --goal-unit.")
        robot = self._robot or (None if options.servo else shipped_robot_of(folder))
        dataset = Dataset(folder, robot, options.calibration, options.angle_unit)
        if robot is None and not options.servo:
            raise InputError(
                f"{folder} is of a robot that Ukemi does not ship ({dataset.recording.robot_type or 'no type'}, with "
                f"{', '.join(dataset.recording.joints)[:300]}). Make it with `ukemi robot new`, and pass --robot."
            )
        return dataset

    def _robot_notes(self, dataset: Dataset) -> list[str]:
        robot = dataset.robot
        robot_type = dataset.recording.robot_type
        if robot is None:
            return []
        if self._robot is None:
            return [f"The robot is taken to be {robot.name}, on {robot.voltage:g} V. For another, use --robot."]
        if robot.lerobot and robot_type not in (None, *robot.lerobot.types):
            return [f"Warning: the data set is of a {robot_type}, which is no type of {robot.name}."]
        return []
