"""The console's one listening socket. Only a request with the secret, and from no other site's page, gets through.

viser checks neither. It is therefore given this socket and this check, and listens nowhere else.
"""

import asyncio
import contextlib
import io
import ipaddress
import logging
import secrets
import socket
from collections.abc import Awaitable, Callable
from http import HTTPStatus
from typing import Any
from unittest import mock

import viser
import websockets.asyncio.server
from websockets.asyncio.server import ServerConnection
from websockets.datastructures import Headers
from websockets.http11 import Request, Response

from ukemi_core.errors import InputError, UkemiError

LOOPBACK = "127.0.0.1"
MOST_CONNECTIONS = 32
"""A page has two."""
LONGEST_MESSAGE = 2**16
"""From a page [bytes]."""

_CONTROLS = "controls"
_VIEW = "view"
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "frame-ancestors 'self'",
    "Referrer-Policy": "no-referrer",  # The address holds the secret.
    "X-Content-Type-Options": "nosniff",
}

Handler = Callable[[ServerConnection], Awaitable[None]]


def parse_address(text: str) -> tuple[str, int]:
    """Return the host and the port of `HOST:PORT`. Without a port it is 0, which means any that is free."""
    host, colon, port = text.strip().rpartition(":")
    if not colon or text.strip().endswith("]"):
        host = text.strip()
        port = "0"
    is_bracketed = host.startswith("[") and host.endswith("]")
    is_port = port.isascii() and port.isdigit() and len(port) <= 5 and int(port) < 2**16
    if not (is_port and host.strip("[]") and (is_bracketed or ":" not in host)):
        raise InputError(f"{text[:80]!r} is no address. Write HOST:PORT, such as {LOOPBACK}:8080 or [::1]:8080.")
    return host.strip("[]"), int(port)


class _PrivateViser(viser.ViserServer):
    def request_share_url(self, verbose: bool = True) -> None:
        """Refuse a page's request for a tunnel to the internet."""


class Gate:
    """Holds the socket from the start, so that a busy address shows before the robot is touched.

    Args:
        listen: `HOST:PORT`.

    Raises:
        InputError: The address cannot be had.
    """

    def __init__(self, listen: str) -> None:
        host, port = parse_address(listen)
        try:
            self._socket = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
        except (OSError, TypeError, ValueError) as error:
            cause = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
            raise InputError(f"The console cannot listen on {listen}: {cause}. Choose another --listen.") from None
        bound, port = self._socket.getsockname()[:2]
        self.is_open_to_network = not ipaddress.ip_address(bound).is_loopback
        self._secret = secrets.token_urlsafe(16)
        if ipaddress.ip_address(bound).is_unspecified:
            host = socket.gethostname()
        self.address = f"http://{f'[{host}]' if ':' in host else host}:{port}/{self._secret}/"
        """Of the page, with the secret."""
        self._viser: viser.ViserServer | None = None

    def open(self, controls: Handler, page: Callable[[str], str | None]) -> viser.ViserServer:
        """Begin to serve, on a thread of viser's.

        Args:
            controls: Serves the WebSocket of a page's controls.
            page: Returns the HTML at a path below the secret, or None if there is none.

        Returns:
            The server of the 3D view.
        """
        serve = websockets.asyncio.server.serve
        quiet = logging.Logger("console")  # A refused stranger is no news for the terminal.
        quiet.addHandler(logging.NullHandler())

        def guarded_serve(view: Handler, *_: object, process_request: Any, **options: Any) -> Any:
            async def handle(connection: ServerConnection) -> None:
                assert connection.request is not None
                await (controls if self._place(connection.request) == _CONTROLS else view)(connection)

            async def admit(connection: ServerConnection, request: Request) -> Response | None:
                return await self._admit(connection, request, process_request, page)

            options |= {"max_size": LONGEST_MESSAGE, "logger": quiet, "close_timeout": 1, "server_header": None}
            return serve(handle, sock=self._socket, process_request=admit, **options)

        with mock.patch.object(websockets.asyncio.server, "serve", guarded_serve), _without_stdout():
            self._viser = server = _PrivateViser(LOOPBACK, 0, verbose=False)
        if server.get_port() != self._socket.getsockname()[1]:
            self.close()
            raise UkemiError(f"viser {viser.__version__} cannot be locked. Install the extra: pip install '.[console]'")
        return server

    def close(self) -> None:
        """Hang up on every page."""
        if server := self._viser:
            self._viser = None
            with _without_stdout():
                server.stop()
        self._socket.close()

    def _place(self, request: Request) -> str | None:
        """Return a request's path below the secret, or None if it lacks the secret."""
        secret, _, place = request.path.partition("?")[0].removeprefix("/").partition("/")
        return (
            place.strip("/") if secrets.compare_digest(secret.encode(errors="replace"), self._secret.encode()) else None
        )

    async def _admit(
        self, connection: ServerConnection, request: Request, viser_files: Any, page: Callable[[str], str | None]
    ) -> Response | None:
        """Answer a request, or return None to let it become a WebSocket."""
        place = self._place(request)
        own_origins = [f"http://{host}" for host in request.headers.get_all("Host")[:1]]
        if place is None or request.headers.get_all("Origin") not in ([], own_origins):
            return connection.respond(HTTPStatus.FORBIDDEN, "Open the whole address that Ukemi printed.\n")
        if "Upgrade" in request.headers and place in (_CONTROLS, _VIEW):
            if len(connection.server.connections) >= MOST_CONNECTIONS:
                return connection.respond(HTTPStatus.SERVICE_UNAVAILABLE, "Too many pages are open.\n")
            return None
        if place == _VIEW:
            response = viser_files(connection, Request("/", request.headers))
        elif (html := await asyncio.to_thread(page, place)) is not None:  # No slow disk may hold up a stop.
            body = html.encode()
            headers = Headers({"Content-Type": "text/html; charset=utf-8", "Content-Length": str(len(body))})
            response = Response(HTTPStatus.OK, "OK", headers, body)
        else:
            response = connection.respond(HTTPStatus.NOT_FOUND, "There is no such page.\n")
        response.headers.update(_HEADERS)
        return response


def _without_stdout() -> contextlib.AbstractContextManager[object]:
    """viser prints its own address, which leads nowhere without the secret."""
    return contextlib.redirect_stdout(io.StringIO())
