"""Services that carry data, in standard message types.

Such a service has the type `rcl_interfaces/srv/SetParametersAtomically`: the request's parameters are its named
arguments, and the result's `reason` is a JSON answer if `successful`, or else the reason for refusing.
"""

import base64
import json
import threading
from collections.abc import Callable, Mapping
from typing import Any

from pydantic import Field
from rcl_interfaces.msg import Parameter as ParameterMessage
from rcl_interfaces.srv import SetParametersAtomically
from rclpy.node import Node
from rclpy.parameter import Parameter, parameter_value_to_python
from std_srvs.srv import SetBool, Trigger

from ukemi_core.errors import HardwareError, InputError, UkemiError
from ukemi_core.files import Document, Model, parse_json, validate
from ukemi_core.parcels import ParcelStore

MAX_REQUEST_BYTES = 2**20
MAX_REASON = 1000
"""A reason may quote what was sent, so it is cut to so many characters."""
DISCOVERY_TIME = 10.0

Answer = dict[str, Any]
Refused = Callable[[str, str], None]
"""Hears the name of a service or topic, and why it refused something."""


class Unreachable(HardwareError):
    """A node is not there, or did not answer."""


class _Chunk(Document):
    sha256: str
    offset: int = Field(ge=0, le=2**40)


class Services:
    """Offers a node's services under its name. A handler refuses by raising a `UkemiError`."""

    def __init__(self, node: Node, refused: Refused | None = None, prefix: str = "~") -> None:
        self._node = node
        self._refused = refused
        self._prefix = prefix

    def trigger(self, name: str, handler: Callable[[], str | None]) -> None:
        """Offer a `std_srvs/Trigger`."""
        self._offer(Trigger, name, lambda _: handler())

    def switch(self, name: str, handler: Callable[[bool], str | None]) -> None:
        """Offer a `std_srvs/SetBool`."""
        self._offer(SetBool, name, lambda request: handler(request.data))

    def data(
        self, name: str, model: type[Model], handler: Callable[[Model], Answer], limit: int = MAX_REQUEST_BYTES
    ) -> None:
        """Offer a service whose arguments are a model's fields, and together no larger than a `limit` [bytes]."""

        def handle(request: Any) -> str:
            size = sum(len(entry.name) + len(entry.value.string_value) + 64 for entry in request.parameters)
            if size > limit:
                raise InputError(f"The request is larger than the limit of {limit >> 20} MiB.")
            try:
                arguments = {entry.name: parameter_value_to_python(entry.value) for entry in request.parameters}
            except RuntimeError as error:
                raise InputError(f"The request cannot be used: {error}.") from None
            return json.dumps(handler(validate(model, arguments, "The request")))

        self._offer(SetParametersAtomically, name, handle)

    def shelf(self, shelf: ParcelStore) -> None:
        """Offer a shelf's files through `fetch`."""
        self.data(
            "fetch", _Chunk, lambda asked: {"data": base64.b64encode(shelf.chunk(asked.sha256, asked.offset)).decode()}
        )

    def _offer(self, kind: Any, name: str, handler: Callable[[Any], str | None]) -> None:
        def respond(request: Any, response: Any) -> Any:
            try:
                success = True
                text = handler(request) or ""
            except UkemiError as error:
                success = False
                text = printable(str(error))
                if self._refused:
                    self._refused(name, text)
            if kind is SetParametersAtomically:
                response.result.successful = success
                response.result.reason = text
            else:
                response.success = success
                response.message = text
            return response

        self._node.create_service(kind, f"{self._prefix}/{name}", respond)


class Peer:
    """Calls another node's services, from any thread but the one that spins `node`.

    A refusal raises `InputError`, and silence `Unreachable`.
    """

    def __init__(self, node: Node, name: str) -> None:
        self._node = node
        self._name = name
        self._clients: dict[str, Any] = {}
        self._lock = threading.Lock()

    @property
    def node(self) -> Node:
        """The caller's own node."""
        return self._node

    def prepare(self, name: str) -> None:
        """Discover a `std_srvs/Trigger` now, so that its first call is as quick as any."""
        self._client(Trigger, name).wait_for_service(DISCOVERY_TIME)

    def set_parameters(self, values: Mapping[str, float]) -> None:
        """Set the node's parameters, all or none."""
        self._send("set_parameters_atomically", values)

    def neighbour(self, name: str) -> "Peer":
        """Return a client of another node in the same namespace."""
        return Peer(self._node, name)

    def trigger(self, name: str, patience: float = DISCOVERY_TIME) -> str:
        """Call a `std_srvs/Trigger`, waiting so long [s] for the service and again for its answer."""
        response = self._call(Trigger, name, Trigger.Request(), patience)
        return _checked(response.success, response.message)

    def switch(self, name: str, on: bool, patience: float = DISCOVERY_TIME) -> str:
        """Call a `std_srvs/SetBool`, as `trigger` does."""
        response = self._call(SetBool, name, SetBool.Request(data=on), patience)
        return _checked(response.success, response.message)

    def data(self, name: str, **arguments: str | float) -> Answer:
        """Call a service with named arguments."""
        return parse_json(self._send(name, arguments), f"The answer of {self._name}/{name}")

    def chunk(self, sha256: str, offset: int) -> bytes:
        """The `Source` of the files on the node's shelf."""
        try:
            return base64.b64decode(self.data("fetch", sha256=sha256, offset=offset)["data"])
        except InputError as error:  # It has started anew since it made the offer.
            raise Unreachable(str(error)) from None

    def _send(self, name: str, arguments: Mapping[str, str | float]) -> str:
        request = SetParametersAtomically.Request(parameters=[_argument(*entry) for entry in arguments.items()])
        result = self._call(SetParametersAtomically, name, request).result
        return _checked(result.successful, result.reason)

    def _client(self, kind: Any, name: str) -> Any:
        with self._lock:
            if name not in self._clients:
                self._clients[name] = self._node.create_client(kind, f"{self._name}/{name}")
            return self._clients[name]

    def _call(self, kind: Any, name: str, request: Any, patience: float = DISCOVERY_TIME) -> Any:
        client = self._client(kind, name)
        where = self._node.resolve_service_name(f"{self._name}/{name}")
        if not client.wait_for_service(patience):
            raise Unreachable(f"Nothing offers {where}. Start the {self._name} node, in this namespace and network.")
        done = threading.Event()
        future = client.call_async(request)
        future.add_done_callback(lambda _: done.set())
        if not done.wait(patience):
            client.remove_pending_request(future)
            raise Unreachable(f"{where} did not answer within {patience:g} s.")
        return future.result()


def printable(text: str) -> str:
    """Return text that may quote a stranger as one short line, fit for a terminal and for a ROS string."""
    return "".join(letter if letter.isprintable() else " " for letter in text[:MAX_REASON])


def _argument(name: str, value: str | float) -> ParameterMessage:
    return Parameter(name, value=value).to_parameter_msg()


def _checked(success: bool, text: str) -> str:
    if not success:
        raise InputError(printable(text))
    return text


def seconds(stamp: Any) -> float:
    """Return a message's time or duration [s]."""
    return stamp.sec + stamp.nanosec / 1e9
