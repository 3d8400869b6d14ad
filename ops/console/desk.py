"""One user's native session, shared by all of that user's pages.

It logs on as a member with the user's own token, so the gateway applies its rules as to any client.
While the gateway is away, requests are refused and not kept: a late order is worse than none.
"""

import asyncio
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Final, NamedTuple

from slackwater import AsyncClient, Disconnected
from slackwater.errors import InputError
from slackwater.events import Accepted, Canceled, CancelRejected, Event, Rejected
from slackwater.ops.console.blotter import Blotter
from slackwater.runtime.folder import Folder
from slackwater.tape import parse_fields

SESSION: Final = "console"
_HISTORY_REPORTS: Final = 20_000
_LOOK_S: Final = 0.25
_GATHER_S: Final = 0.02
_ADMISSION_PATIENCE_S: Final = 5
_MAX_AWAITED: Final = 100  # when full, the oldest request's answer is not announced
_NO_GATEWAY: Final = "Waiting for the gateway."
_ANY_TOKEN: Final = "none"  # given no token, the client would borrow the folder's operator token

_Answer = Accepted | Rejected | Canceled | CancelRejected


class Credentials(NamedTuple):
    """`token` is empty on a cluster with no users."""

    user: str
    token: str


class Desk:
    """`frame` has the orders, and `notice` the latest answer. Each is replaced at a change."""

    def __init__(self, folder: Folder, credentials: Credentials) -> None:
        self.frame: dict[str, object] | None = None
        self.notice: dict[str, object] | None = None
        self._admitted = asyncio.Event()
        self._folder = folder
        self._user, self._token = credentials.user, credentials.token or _ANY_TOKEN
        self._blotter = Blotter(self._user)
        self._trouble = _NO_GATEWAY
        self._client: AsyncClient | None = None
        self._awaited: dict[str, None] = {}

    async def admission(self) -> None:
        """Raises InputError unless the gateway, too, has accepted this user."""
        try:
            await asyncio.wait_for(self._admitted.wait(), _ADMISSION_PATIENCE_S)
        except TimeoutError:
            raise InputError(self._trouble) from None

    async def order(self, fields: dict[str, Any]) -> None:
        """Sends the fields of a tape's `order` line. Raises InputError if it cannot."""
        with self._sending() as client:
            now_ns = (await self._glance()).logon_time if "expires" in fields else 0
            given = {**fields, "type": "order", "user": self._user, "time": None}
            order = parse_fields(given, now_ns)
            await client.send(order)
        self._await_answer(getattr(order, "id", ""))

    async def cancel(self, symbol: str, id: str) -> None:
        """Raises InputError if it cannot be sent."""
        with self._sending() as client:
            await client.cancel(symbol, id)
        self._await_answer(id)

    async def _glance(self) -> AsyncClient:
        """A brief logon of its own, which learns the exchange's time and the next report."""
        async with self._new_client() as client:
            return client

    @contextmanager
    def _sending(self) -> Iterator[AsyncClient]:
        if self._client is None or self._trouble:
            raise InputError(f"Not sent. {self._trouble}")
        try:
            yield self._client
        except (Disconnected, TimeoutError) as error:
            raise InputError(f"Not sent: {error}") from None

    def _await_answer(self, id: str) -> None:
        self._awaited[id] = None
        if len(self._awaited) > _MAX_AWAITED:
            del self._awaited[next(iter(self._awaited))]

    async def run(self) -> None:
        """Keeps the session, and the blotter up to date."""
        while True:
            try:
                first_report = max(1, (await self._glance()).next_report - _HISTORY_REPORTS)
                async with self._new_client(SESSION, first_report, math.inf) as client:
                    await self._read(client)
            except (Disconnected, InputError, TimeoutError) as error:
                is_away = getattr(error, "reason", "") in ("no_cluster", "unreachable")
                self._set_trouble(_NO_GATEWAY if is_away else f"No session: {error}")
            self._client = None
            await asyncio.sleep(1)

    def _new_client(
        self, session: str = "", next_report: int = 0, reconnect_s: float = 0
    ) -> AsyncClient:
        return AsyncClient(
            self._folder.path,
            self._user,
            token=self._token,
            role="member",
            session=session,
            next_report=next_report,
            reconnect_s=reconnect_s,
            max_unread=_HISTORY_REPORTS,
        )

    async def _read(self, client: AsyncClient) -> None:
        self._blotter = Blotter(self._user, client.next_report)
        self._client = client
        self._admitted.set()
        while True:
            is_up = self._folder.operator_token_file.exists() and self._folder.is_running("gateway")
            self._set_trouble("" if is_up else _NO_GATEWAY)
            if events := await client.receive_all(_LOOK_S):
                for event in events:
                    self._blotter.apply(event)
                    if self._awaited:
                        self._announce(event)
                self._publish()
                await asyncio.sleep(_GATHER_S)

    def _announce(self, event: Event) -> None:
        if isinstance(event, _Answer) and event.id in self._awaited:
            del self._awaited[event.id]
            if isinstance(event, Rejected | CancelRejected):
                text, is_bad = f"{event.id} refused: {event.text}", True
            else:
                text, is_bad = f"{event.id} {event.__struct_config__.tag}", False
            self.notice = {"type": "notice", "text": text, "is_bad": is_bad}

    def _set_trouble(self, trouble: str) -> None:
        if trouble != self._trouble or self.frame is None:
            self._trouble = trouble
            self._publish()

    def _publish(self) -> None:
        rows, count = self._blotter.rows(), len(self._blotter.open)
        self.frame = {"type": "orders", "orders": rows, "open": count, "trouble": self._trouble}
