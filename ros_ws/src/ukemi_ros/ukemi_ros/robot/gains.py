"""The station's gains as ROS parameters."""

from collections.abc import Callable

from rcl_interfaces.msg import FloatingPointRange, ParameterDescriptor, SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter

from ukemi_control.live.process import StationProcess
from ukemi_control.live.tuning import gain_parameter
from ukemi_core.errors import InputError, UkemiError

GAINS = "gains."


class GainParameters:
    """Passes on what is set, and shows what is in force.

    Args:
        node: Has the parameters.
        station: Returns the station, or None while the node is not configured.
    """

    def __init__(self, node: Node, station: Callable[[], StationProcess | None]) -> None:
        self._node = node
        self._station = station
        self._mirroring = False
        node.add_on_set_parameters_callback(self._set)

    def declare(self) -> None:
        """Give a new station the gains that the node was started with, and `mirror` them all."""
        overrides = self._node._parameter_overrides
        given = {name: entry.value for name, entry in overrides.items() if name.startswith(GAINS)}
        if wrong := [name for name, value in given.items() if not isinstance(value, float)]:
            raise InputError(f"The parameter {wrong[0]} must be a number with a decimal point.")
        if given:
            self._configured().call("set_gains", {name.removeprefix(GAINS): value for name, value in given.items()})
        self.mirror()

    def mirror(self) -> None:
        """Make the parameters show the gains in force."""
        node = self._node
        self._mirroring = True
        try:
            for name, value in self._configured().status.gains.items():
                if not node.has_parameter(GAINS + name):
                    _, lowest, highest = gain_parameter(name)
                    span = FloatingPointRange(from_value=lowest, to_value=highest)
                    node.declare_parameter(GAINS + name, value, ParameterDescriptor(floating_point_range=[span]))
                elif node.get_parameter(GAINS + name).value != value:
                    node.set_parameters([Parameter(GAINS + name, value=value)])
        finally:
            self._mirroring = False

    def _set(self, parameters: list[Parameter]) -> SetParametersResult:
        gains = {one.name.removeprefix(GAINS): one.value for one in parameters if one.name.startswith(GAINS)}
        try:
            if gains and not self._mirroring:
                station = self._configured()
                if not all(isinstance(value, float) for value in gains.values()):
                    raise InputError("A gain must be a number with a decimal point.")
                station.call("set_gains", gains)
        except UkemiError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    def _configured(self) -> StationProcess:
        if not (station := self._station()):
            raise InputError("The robot node is not configured.")
        return station
