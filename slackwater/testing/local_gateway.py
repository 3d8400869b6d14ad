"""A gateway and its clients in one process, with no socket, thread or file.

The intake, the reports and the clients are the cluster's own code. Frames go from one to the other
by a call, and the `Simulator` stands where the journal and the workers would.
"""

import secrets
import threading
from bisect import bisect_right
from collections.abc import Callable, Coroutine
from time import monotonic
from typing import Any, Final, TypeVar

from slackwater import native
from slackwater.client.asynchronous import AsyncClient, Options
from slackwater.client.blocking import Client
from slackwater.client.connection import Connector
from slackwater.client.errors import Disconnected
from slackwater.gateway.checkpoints import ReportCounts
from slackwater.gateway.ingress import Ingress
from slackwater.gateway.intake import Intake
from slackwater.gateway.reportlog import LoggedBatch, LogPosition, ReportLog
from slackwater.gateway.reports import ReportPublisher
from slackwater.gateway.sessions import ActiveLogon, Disconnect
from slackwater.gateway.startup_settings import ConfiguredSettings
from slackwater.records.merging import join
from slackwater.releases.digests import DIGEST_VERSION
from slackwater.releases.settings import JOURNAL_START
from slackwater.research.simulator import Simulator
from slackwater.runtime.config import Config
from slackwater.testing.controls import AnsweredAsyncClient

_T = TypeVar("_T")

_NO_RATE_LIMIT: Final = 2**62


class _ListPosition(LogPosition):
    def __init__(self, index: int) -> None:
        self.index = index

    def close(self) -> None:
        pass


class _MemoryLog(ReportLog):
    """A report log that is a list."""

    def __init__(self) -> None:
        self._batches: list[LoggedBatch] = []

    def append(self, first: int, first_by_user: dict[str, int], events: bytes) -> None:
        self._batches.append(LoggedBatch(first, first_by_user, events))

    def flush(self) -> bool:
        return True

    def find(self, user: str | None, number: int) -> LogPosition:
        if user is not None:
            return _ListPosition(0)
        return _ListPosition(bisect_right(self._batches, number, key=lambda b: b.first) - 1)

    def read(self, position: LogPosition) -> list[LoggedBatch]:
        assert isinstance(position, _ListPosition)
        batches, position.index = self._batches[position.index :], len(self._batches)
        return batches


class LocalGateway:
    """One stream on the tape clock. Hold `changed` while using it: a batch notifies that."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.stream = secrets.token_hex(8)
        self.changed = threading.Condition()
        self._simulator = Simulator(settings=JOURNAL_START)
        sequencer = self._simulator.sequencer
        self.reports = ReportPublisher(_MemoryLog(), ReportCounts())
        self.intake = Intake(Ingress(False, _NO_RATE_LIMIT), sequencer, self.reports)
        self.intake.open_with(ConfiguredSettings(config).opening_settings(sequencer), 0)

    def work(self) -> None:
        """Runs all that the intake has taken as one batch, and delivers its reports."""
        messages, _ = self.intake.take()
        if not messages:
            return
        events = join([self._simulator.step_records(messages, 0)])
        sequencer = self._simulator.sequencer
        acks = self.intake.finish_batch(sequencer.take_left_out(), sequencer.now_ns)
        for ack in acks:
            ack.session.acked = ack.number
        acked = [ack.session for ack in acks]
        self.reports.publish(
            events, acked, DIGEST_VERSION, sequencer.new_scenarios, sequencer.now_ns
        )
        self.changed.notify_all()


class _LocalConnector(Connector):
    """Both ends of one client's connection: its `Connector`, and its logon's `ReportReceiver`."""

    def __init__(self, gateway: LocalGateway, replaced: Connector) -> None:
        vars(self).update(vars(replaced))
        self._gateway = gateway
        self._frames = native.FrameBuffer()
        self._active: ActiveLogon | None = None

    def start(self) -> None:
        self.session.connected(self._logon)
        self.flush()

    def flush(self) -> None:
        self._frames.feed(self.session.take_outgoing())
        try:
            while not self.failure and (body := self._frames.next_body()) is not None:
                self._handle(native.decode_client_frame(body))
        except Disconnect as cause:
            self.disconnect(cause)
        self._gateway.work()

    def _handle(self, frame: native.ClientFrame) -> None:
        if isinstance(frame, native.Logon):
            self._log_on(frame)
        elif isinstance(frame, native.SubmitRecords) and self._active:
            self._gateway.intake.submit(self._active, frame.first, frame.records, 0)
        elif isinstance(frame, native.Command):
            self._send(native.Reply(False, f"a client's `{frame.name}` needs a cluster"))

    def _log_on(self, frame: native.Logon) -> None:
        gateway, intake = self._gateway, self._gateway.intake
        config = gateway.config
        most = config.role_of(frame.user, frame.token) if frame.token else "operator"
        if most is None:
            raise Disconnect("bad_credentials", "unknown user or wrong token")
        role = frame.role or (most if frame.token and config.users else "member")
        if most not in (role, "operator"):
            raise Disconnect("forbidden", f"this user is a {most}")
        logon = intake.log_on(frame.user, frame.session, role, frame.next_report, self, 0)
        self._active = logon
        if frame.cancel_on_disconnect:
            intake.arm(logon.session)
        next_message, time_ns = logon.session.number + 1, intake.ingress.time_ns
        self._send(
            native.Welcome(role, next_message, logon.next_report, "tape", time_ns, gateway.stream)
        )
        gateway.reports.catch_up(logon)

    async def stop(self) -> None:
        self.failure = self.failure or Disconnected("closed", "this client is closed")
        self._log_off()
        self._gateway.work()

    def _log_off(self) -> None:
        self.session.disconnected()
        if self._active:
            self._gateway.intake.log_off(self._active, 0)
        self._gateway.changed.notify_all()

    def _send(self, frame: native.GatewayFrame) -> None:
        try:
            self.session.receive(native.encode_frame(frame))
        except Disconnected as why:
            self.failure = self.failure or why
            self._log_off()

    def deliver(self, first: int, events: bytes, count: int, acked: int) -> None:
        self._send(native.ReportRecords(first, events, acked))

    def reject_message(self, number: int, reason: str, text: str) -> None:
        self._send(native.MessageReject(number, reason, text))

    def disconnect(self, cause: Disconnect) -> None:
        self._send(native.Logout(cause.reason, str(cause)))


class _LocalAsyncClient(AsyncClient):
    """A client whose calls need no event loop, since they block instead of awaiting."""

    def __init__(self, gateway: LocalGateway, user: str, options: Options) -> None:
        super().__init__("this process", user, **options)
        self._changed = gateway.changed
        self._connector = _LocalConnector(gateway, self._connector)

    async def _wait(self, condition: Callable[[], object], timeout_s: float) -> bool:
        deadline = monotonic() + timeout_s
        while not condition():
            if self._connector.failure:
                raise self._connector.failure
            left_s = deadline - monotonic()
            if left_s <= 0 or threading.active_count() == 1:  # no other thread could send
                return False
            self._changed.wait(min(left_s, threading.TIMEOUT_MAX))
        return True


class _AnsweredLocalAsyncClient(_LocalAsyncClient, AnsweredAsyncClient):
    pass


class LocalClient(Client):
    """A `Client` of a `LocalGateway`. Its calls run on the caller's thread."""

    def __init__(self, gateway: LocalGateway, user: str, pipelined: bool, options: Options) -> None:
        self.user = user
        kind = _LocalAsyncClient if pipelined else _AnsweredLocalAsyncClient
        self._client = kind(gateway, user, options)
        self._changed = gateway.changed
        self._is_closed = False
        self._call(self._client.connect())

    def _call(self, call: Coroutine[Any, Any, _T]) -> _T:
        with self._changed:
            if self._is_closed:
                call.close()
                raise Disconnected("closed", "this client is closed")
            try:
                while True:
                    call.send(None)
            except StopIteration as end:
                result: _T = end.value
                return result

    def close(self, wait: bool = True) -> None:
        with self._changed:
            if not self._is_closed:
                try:
                    self._call(self._client.close(wait))
                finally:
                    self._is_closed = True
