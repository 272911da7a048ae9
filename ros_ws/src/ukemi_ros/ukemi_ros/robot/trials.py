"""The robot node's services for policies and trials."""

import contextlib
import hashlib
from collections.abc import Callable
from pathlib import Path

from pydantic import Field

from ukemi_control.controllers.base import ATTACHMENTS
from ukemi_control.deploy import resolve_policy
from ukemi_control.live.process import StationProcess
from ukemi_control.live.status import TICKET
from ukemi_control.policy import Policy, parse_policy
from ukemi_core.errors import InputError
from ukemi_core.files import Document
from ukemi_core.parcels import ParcelStore
from ukemi_core.robot import Robot
from ukemi_ros.exchange import MAX_REQUEST_BYTES, Answer, Services

MOST_LISTED = 100
MAX_POLICY_BYTES = 24 * 2**20
"""Room for the largest network, in Base64."""


class _Deployment(Document):
    policy: str
    sha256: str


class _Order(_Deployment):
    ticket: str = Field(pattern=TICKET)


class _Distance(Document):
    distance: float | None = None


class TrialServices:
    """Deploys policies, starts and stops trials, takes the operator's answers, and hands out what was recorded.

    Args:
        services: Where to offer them.
        robot: The description.
        folder: Holds the trials.
        station: Returns the station, or refuses if the node is not active.
        deployed: Is called after a policy has changed.
    """

    def __init__(
        self,
        services: Services,
        robot: Robot,
        folder: Path,
        station: Callable[[], StationProcess],
        deployed: Callable[[], None],
    ) -> None:
        self._robot = robot
        self._folder = folder
        self._station = station
        self._deployed = deployed
        self._shelf = ParcelStore()
        services.shelf(self._shelf)
        services.data("deploy_policy", _Deployment, self._deploy, MAX_POLICY_BYTES)
        services.trigger("start_trial", self._start)
        services.trigger("stop_trial", self._stop)
        services.switch("go_ahead", lambda go: station().call("answer", "awaiting_go_ahead", go))
        services.data("report_distance", _Distance, self._report_distance)
        services.data("run_trial", _Order, self._run, MAX_POLICY_BYTES)
        services.data("list_trials", Document, self._list)

    def _policy(self, sent: _Deployment) -> Policy:
        if len(sent.policy) > MAX_REQUEST_BYTES and f'"{ATTACHMENTS}"' not in sent.policy:
            raise InputError(
                f"The policy holds no network, and is larger than the limit of {MAX_REQUEST_BYTES >> 20} MiB."
            )
        if hashlib.sha256(sent.policy.encode()).hexdigest() != sent.sha256.lower():
            raise InputError("The policy is corrupt: its SHA-256 is not the one that came with it. Send it again.")
        return resolve_policy(parse_policy(sent.policy, "The policy"), self._robot)

    def _deploy(self, sent: _Deployment) -> Answer:
        self._station().call("deploy", self._policy(sent))
        self._deployed()
        return {"policy": self._station().status.policy}

    def _start(self) -> str:
        self._station().call("start_trial")
        return self._station().status.trial

    def _stop(self) -> None:
        self._station().call("stop_trial")

    def _report_distance(self, sent: _Distance) -> Answer:
        self._station().call("answer", "awaiting_distance", sent.distance)
        return {}

    def _run(self, order: _Order) -> Answer:
        """Start the trial with this ticket, or say how it stands. Asking again never runs it twice."""
        station = self._station()
        status = station.status
        if status.ticket == order.ticket and status.trial_open:
            return {"state": status.state, "question": status.question}
        ending = status.model_dump(include={"reason", "fault"}) if status.ticket == order.ticket else {}
        if path := next(self._folder.glob(f"trial_*_{order.ticket}"), None):
            return {"state": "recorded", "parcel": self._shelf.offer_trial(path).model_dump(), **ending}
        if ending:
            return {"state": "not_run", **ending}
        policy = self._policy(order)
        if status.state not in ("limp", "holding"):
            return {"state": "busy", "reason": status.state}
        station.call("start_trial", policy, order.ticket)
        self._deployed()
        return {"state": "trial", "question": ""}

    def _list(self, _: Document) -> Answer:
        running = None
        listed = []
        with contextlib.suppress(InputError):  # Trials can be had from a node that is not active, too.
            status = self._station().status
            running = status.trial if status.trial_open else None
        paths = sorted(self._folder.glob("trial_*"), key=lambda path: (len(path.name.split("_")[1]), path.name))
        for path in paths[-MOST_LISTED:]:
            if path.name != running:
                with contextlib.suppress(InputError):
                    parcel = self._shelf.offer_trial(path)
                    ticket = "".join(path.name.split("_")[2:])
                    listed.append({"name": path.name, "ticket": ticket, "parcel": parcel.model_dump()})
        return {"trials": listed}
