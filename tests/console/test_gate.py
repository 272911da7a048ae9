"""Who gets through to the console, and what a page may send. One console serves most of these tests."""

import contextlib
import http.client
import json
import random
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest
import viser
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

from tests.console.served import Served, until
from ukemi_control.controllers.base import Twist
from ukemi_control.live.status import StationSettings
from ukemi_core.errors import InputError
from ukemi_sim.console import open_console
from ukemi_sim.console.gate import LONGEST_MESSAGE, Gate, parse_address
from ukemi_sim.console.steering import DEAD_MAN_TIME, OLDEST_VIEW, Steering

VISER = [f"viser-v{viser.__version__}"]


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    with contextlib.closing(Served(tmp_path_factory.mktemp("gate"), "console", "--robot", "pendulum")) as console:
        yield console


def get(served, path, **headers):
    with contextlib.closing(http.client.HTTPConnection(urlsplit(served.address).netloc)) as connection:
        connection.request("GET", path, headers=headers)
        response = connection.getresponse()
        return response.status, response.read(), response.headers


def listening_addresses(pid):
    sockets = set()
    for descriptor in Path(f"/proc/{pid}/fd").iterdir():
        with contextlib.suppress(OSError):
            sockets.add(str(descriptor.readlink()))
    tables = [path for name in ("tcp", "tcp6") if (path := Path(f"/proc/{pid}/net/{name}")).exists()]
    rows = [line.split() for path in tables for line in path.read_text().splitlines()[1:]]
    return [row[1] for row in rows if row[3] == "0A" and f"socket:[{row[9]}]" in sockets]


def test_a_page_that_is_slow_to_read_holds_up_no_other_request():
    reading, other_was_served = threading.Event(), threading.Event()

    def page(place):
        if place == "report":
            reading.set()
            return str(other_was_served.wait(20))
        return "main"

    with contextlib.closing(Gate("127.0.0.1:0")) as gate, ThreadPoolExecutor(1) as pool:
        gate.open(None, page)
        path = urlsplit(gate.address).path
        report = pool.submit(get, gate, f"{path}report")
        assert reading.wait(20) and get(gate, path)[1] == b"main"
        other_was_served.set()
        assert report.result()[1] == b"True"


def test_only_the_secret_and_the_own_origin_get_through(served):
    address = urlsplit(served.address)
    assert listening_addresses(served.process.pid) == [f"0100007F:{address.port:04X}"]
    assert "Warning" not in served.output

    status, page, headers = get(served, address.path)
    assert (status, headers["Content-Security-Policy"]) == (200, "frame-ancestors 'self'")
    assert b"Emergency stop" in page
    assert get(served, f"{address.path}view/")[0] == 200
    assert get(served, f"{address.path}report")[0] == get(served, f"{address.path}view/../../x")[0] == 404
    own = f"http://{address.netloc}"
    with connect(f"{served.socket_address}view", subprotocols=VISER, origin=own, proxy=None, max_size=None) as view:
        assert view.recv()

    for prefix in ("/", "/x/", f"{address.path[:-2]}/", f"{address.path[:-1]}x/", f"/?{address.path}", "/%C3%A9/"):
        for place in ("", "view", "view/", "index.html", "controls", "report"):
            status, body, _ = get(served, prefix + place)
            assert (status, body) == (403, b"Open the whole address that Ukemi printed.\n")
            with pytest.raises(InvalidStatus, match="403"):
                connect(f"ws://{address.netloc}{prefix}{place}", subprotocols=VISER, proxy=None).__enter__()
    for origin in ("http://example.invalid", "null", f"http://{address.hostname}:1", f"{own}.example.invalid"):
        assert get(served, address.path, Origin=origin)[0] == 403
        for place in ("view", "controls"):
            with pytest.raises(InvalidStatus, match="403"):
                connect(served.socket_address + place, subprotocols=VISER, origin=origin, proxy=None).__enter__()

    line = served.line()
    assert line.state == "limp"
    for what, details, words in (
        ("close", {}, "no request named 'close'"),
        ("deploy", {"name": "/etc/hostname"}, "no policy named"),
        ("open_trial", {"name": ".."}, "no trial named"),
        ("start_transfer", {"task": "evil.py", "name": "a", "max_trials": 1}, "no task named"),
        ("start_transfer", {"task": "track", "name": "../a", "max_trials": 1}, "letters, digits"),
        ("drive", {"forward": 2, "left": 0, "turn": 0, "seen": 0}, "forward: Input should be less"),
        ("drive", {"forward": 1, "left": 0, "turn": 0, "seen": 0}, "too slow"),
        ("drive", {"page": 1, "self": 2}, "cannot be used"),
        ("gain", {"name": "trajectory.nothing", "value": 1}, "no gain named"),
        ("plot", {"joint": 1}, "no joint number 1"),
        ("torque", {"on": True}, "on: Unexpected"),
        ("go_ahead", {"go": True}, "not awaiting go-ahead"),
        ("distance", {"text": "far"}, "'far' is not a distance"),
        ("wear", {"joint": "elbow"}, "no joint named"),
    ):
        assert words in line.refusal(what, **details)

    draw = random.Random(0)
    pieces = [
        '{"do":',
        '"scrub"',
        '"plot"',
        '"gain"',
        ',"time":',
        ',"joint":',
        "1e999",
        "NaN",
        "[",
        "]",
        "}",
        "null",
        "é",
    ]
    for _ in range(300):
        line.socket.send("".join(draw.choices(pieces, k=draw.randint(0, 7))))
    line.socket.send(b"\xff\x00")
    line.ask("plot", joint=0)
    assert until(lambda: line.known["plot"])["traces"]["measured"]
    assert line.state == "limp"
    line.socket.send(json.dumps({"do": "torque", "": " " * LONGEST_MESSAGE}))
    with pytest.raises(ConnectionClosed):
        until(lambda: line.ask("go_live"))


def test_a_busy_or_wrong_address_is_named_before_the_robot_is_touched(ukemi):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        message = ukemi("console", "--listen", address, "--port", "/no/such/port", code=2)
    assert f"cannot listen on {address}: Address already in use" in message
    assert "is no address" in ukemi("console", "--listen", "127.0.0.1:99999", code=2)
    assert "Leave out --port" in ukemi("console", "--attach", "--port", "virtual:2", code=2)
    assert "/no/such/port" in ukemi("console", "--robot", "pendulum", "--port", "/no/such/port", code=2)


def test_each_console_has_a_secret_of_its_own():
    with contextlib.closing(Gate("127.0.0.1")) as first, contextlib.closing(Gate("localhost")) as second:
        secrets = [urlsplit(gate.address).path.strip("/") for gate in (first, second)]
        assert secrets[0] != secrets[1] and len(secrets[0]) >= 22
        assert not first.is_open_to_network and not second.is_open_to_network


def test_addresses_are_read_as_written_or_refused():
    draw = random.Random(1)
    for _ in range(200):
        host = draw.choice(["localhost", "0.0.0.0", "robot.local", "::1", "fe80::2"])
        written = f"[{host}]" if ":" in host else host
        port = draw.randrange(2**16)
        assert parse_address(f" {written}:{port} ") == (host, port)
        assert parse_address(written) == (host, 0)
    for _ in range(2000):
        with contextlib.suppress(InputError):
            host, port = parse_address("".join(draw.choices("[]:1 a9²-", k=draw.randint(0, 9))))
            assert host and 0 <= port < 2**16
    for text in ("", ":8080", "::1", "a:", "a:-1", "a:65536"):
        with pytest.raises(InputError, match="no address"):
            parse_address(text)


def test_one_page_drives_for_as_long_as_it_is_heard():
    now = 10.0
    sent = []
    steering = Steering(sent.append, lambda: now)
    ahead = Twist(0.1)
    steering.drive("a", ahead, now)
    with pytest.raises(InputError, match="Another page"):
        steering.drive("b", Twist(-0.1), now)
    steering.drive("b", Twist(), now)
    now += 0.9 * DEAD_MAN_TIME
    steering.check_driver()
    assert sent == [ahead]

    now += 0.2 * DEAD_MAN_TIME
    steering.check_driver()
    assert sent == [ahead, Twist()]
    with pytest.raises(InputError, match="too slow"):  # As when a stalled network delivers at last.
        steering.drive("a", ahead, now - 1.1 * OLDEST_VIEW)

    steering.drive("b", ahead, now)
    steering.overrule()
    with pytest.raises(InputError, match="Let go"):
        steering.drive("b", ahead, now)
    steering.drive("b", Twist(), now)
    steering.drive("b", ahead, now)
    steering.let_go("b")
    assert sent[2:] == [ahead, Twist(), ahead, Twist()]
    assert DEAD_MAN_TIME < 0.5


def test_listening_beyond_loopback_is_warned_of(monkeypatch):
    bind = socket.create_server

    def pretend(address, family):
        real = bind(("127.0.0.1", 0))
        return SimpleNamespace(getsockname=lambda: (address[0], real.getsockname()[1]), close=real.close)

    monkeypatch.setattr(socket, "create_server", pretend)
    heard = []
    settings = StationSettings(port="/no/such/port")
    with pytest.raises(InputError), open_console("pendulum", settings, listen="0.0.0.0:0", progress=heard.append):
        pass
    assert "open to the network, and not encrypted" in heard[0]
