"""One user's orders in the console: the blotter, and the native session behind it.

The session logs on as a member with the user's own token, so the gateway applies its rules as to
any client. While the gateway is down, requests are rejected and not queued, because a late order is
worse than none.
"""

import asyncio
import math
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from itertools import chain, islice
from typing import Any, Final, Literal, NamedTuple, assert_never

from msgspec import Struct
from msgspec.structs import asdict

from slackwater import AsyncClient, Disconnected
from slackwater.errors import InputError
from slackwater.events import (
    Accepted,
    Auction,
    Book,
    Broken,
    Canceled,
    CancelRejected,
    Event,
    Official,
    Rejected,
    Replaced,
    Restated,
    Risk,
    Routed,
    Signal,
    StatusChanged,
    Trade,
)
from slackwater.runtime.folder import Folder
from slackwater.tape import parse_fields
from slackwater.times import format_time, next_midnight

_MAX_OPEN: Final = 20_000  # when full, the oldest is forgotten
_SHOWN: Final = 100  # of the open orders, and again of the finished ones

SESSION: Final = "console"
_HISTORY_REPORTS: Final = 20_000
_POLL_S: Final = 0.25
_GATHER_S: Final = 0.02
_ADMISSION_TIMEOUT_S: Final = 5
_MAX_AWAITED: Final = 100  # when full, the oldest request's answer is not announced
_NO_GATEWAY: Final = "Waiting for the gateway."

_Answer = Accepted | Rejected | Canceled | CancelRejected


class BlotterRow(Struct, gc=False):
    """One order, as the "Your orders" panel shows it.

    `key` tells rows apart where ids do not: a rejected duplicate, or another day's order.
    """

    key: int
    time: str
    symbol: str
    id: str
    side: str = ""
    qty: int = 0  # fills included
    price: int | None = None
    filled: int = 0  # broken shares included, since a break reopens nothing
    broken: int = 0
    average: float = 0  # of the shares that stand
    fees: str | None = None  # exact dollars
    codes: list[str] = []
    state: Literal["open", "filled", "canceled", "rejected"] = "open"
    reason: str = ""
    text: str = ""


class Blotter:
    """One user's open and recently finished orders, worked out from that user's reports. No I/O.

    Apply the reports in order, starting with number `next_report`. A report about an order whose
    `accepted` was never seen changes no row. `fees` is the sum over all reports, and `risk` the
    latest warning or breach that still holds.
    """

    def __init__(self, user: str, next_report: int = 1) -> None:
        self.open: dict[str, BlotterRow] = {}
        self.fees: str | None = None
        self.risk: Risk | None = None
        self._user = user
        self._next_report = next_report
        self._finished: deque[BlotterRow] = deque(maxlen=_SHOWN)

    def rows(self) -> list[BlotterRow]:
        """Returns the newest open orders, then those that finished last."""
        return [*islice(reversed(self.open.values()), _SHOWN), *reversed(self._finished)]

    def apply(self, event: Event) -> None:
        """Updates the rows from the next report."""
        self._next_report += 1
        if self.risk and event.time >= next_midnight(self.risk.time):
            self.risk = None
        match event:
            case Accepted():
                if self.risk and self.risk.breached:  # so the limit has been raised
                    self.risk = None
                row = self.open[event.id] = self._new_row(event)
                row.side, row.qty, row.price = event.side, event.qty, event.price
                if len(self.open) > _MAX_OPEN:
                    del self.open[next(iter(self.open))]
            case Rejected():
                row = self._new_row(event)
                row.state, row.reason, row.text = "rejected", event.reason, event.text
                self._finished.append(row)
            case Trade():
                if event.buy_user == self._user:
                    self._fill(event.buy, event, event.buy_fee, event.buy_code)
                if event.sell_user == self._user:
                    self._fill(event.sell, event, event.sell_fee, event.sell_code)
            case Routed():
                self._fill(event.id, event, event.fee)
            case Broken():
                if event.buy_user == self._user:
                    self._break(event.buy, event, event.buy_fee)
                if event.sell_user == self._user:
                    self._break(event.sell, event, event.sell_fee)
            case Risk():
                if event.breached or not (self.risk and self.risk.breached):
                    self.risk = event
            case Replaced() | Restated():
                if event.id in self.open:
                    row = self.open[event.id]
                    row.qty = event.qty + (row.filled if isinstance(event, Restated) else 0)
                    row.price = event.price
            case Canceled():
                if event.id in self.open:
                    self._finish(event.id, "canceled").reason = event.reason
            case CancelRejected() | Signal() | Book() | Auction() | Official() | StatusChanged():
                pass  # they change no order
            case _:
                assert_never(event)

    def _new_row(self, event: Accepted | Rejected) -> BlotterRow:
        return BlotterRow(self._next_report, format_time(event.time), event.symbol, event.id)

    def _fill(self, id: str, fill: Trade | Routed, fee: Decimal | None, code: str = "") -> None:
        self.fees = _plus(self.fees, fee)
        if row := self.open.get(id):
            _count_shares(row, fill.price, fill.qty, fee)
            row.filled += fill.qty
            if code and code not in row.codes:
                row.codes.append(code)
            if row.filled >= row.qty:
                self._finish(id, "filled")

    def _break(self, id: str, trade: Broken, refund: Decimal | None) -> None:
        self.fees = _plus(self.fees, refund)
        newest_first = chain([self.open.get(id)], reversed(self._finished))
        if row := next((row for row in newest_first if row and row.id == id and row.filled), None):
            _count_shares(row, trade.price, -trade.qty, refund)
            row.broken += trade.qty

    def _finish(self, id: str, state: Literal["filled", "canceled"]) -> BlotterRow:
        row = self.open.pop(id)
        row.state = state
        self._finished.append(row)
        return row


def _count_shares(row: BlotterRow, price: int, qty: int, fee: Decimal | None) -> None:
    """Adds shares to a row's average and fees, or with a negative `qty` takes them out."""
    before = row.filled - row.broken
    row.average = (row.average * before + price * qty) / (before + qty) if before + qty else 0
    row.fees = _plus(row.fees, fee)


def _plus(total: str | None, fee: Decimal | None) -> str | None:
    return total if fee is None else f"{(Decimal(total or 0) + fee).normalize():f}"


class Credentials(NamedTuple):
    """A user's name and token. The token is empty on a cluster with no users."""

    user: str
    token: str

    @property
    def own_token(self) -> str:
        """The token to log on with. Given none, a client would borrow the folder's operator's."""
        return self.token or "none"


class OrderSession:
    """One user's native session, shared by all of that user's pages.

    `frame` holds the blotter for the page, and `notice` the latest answer to a request. Each is
    replaced by a new object at a change.
    """

    def __init__(self, folder: Folder, credentials: Credentials) -> None:
        self.frame: dict[str, object] | None = None
        self.notice: dict[str, object] | None = None
        self._admitted = asyncio.Event()
        self._folder = folder
        self._user, self._token = credentials.user, credentials.own_token
        self._blotter = Blotter(self._user)
        self._outage = _NO_GATEWAY
        self._client: AsyncClient | None = None
        self._awaited: dict[str, None] = {}

    async def wait_admitted(self) -> None:
        """Waits until the gateway, too, has accepted this user.

        Raises InputError if it does not.
        """
        try:
            await asyncio.wait_for(self._admitted.wait(), _ADMISSION_TIMEOUT_S)
        except TimeoutError:
            raise InputError(self._outage) from None

    async def order(self, fields: dict[str, Any]) -> None:
        """Sends an order, given as the fields of a tape's line. Raises InputError if it cannot."""
        with self._sending() as client:
            now_ns = (await self._brief_logon()).logon_time if "expires" in fields else 0
            given = {**fields, "type": "order", "user": self._user, "time": None}
            order = parse_fields(given, now_ns)
            await client.send(order)
        self._await_answer(getattr(order, "id", ""))

    async def cancel(self, symbol: str, id: str) -> None:
        """Sends a cancel. Raises InputError if it cannot."""
        with self._sending() as client:
            await client.cancel(symbol, id)
        self._await_answer(id)

    async def _brief_logon(self) -> AsyncClient:
        """Logs on and off again, to learn the exchange's time and the next report's number."""
        async with self._new_client() as client:
            return client

    @contextmanager
    def _sending(self) -> Iterator[AsyncClient]:
        if self._client is None or self._outage:
            raise InputError(f"Not sent. {self._outage}")
        try:
            yield self._client
        except (Disconnected, TimeoutError) as error:
            raise InputError(f"Not sent: {error}") from None

    def _await_answer(self, id: str) -> None:
        self._awaited[id] = None
        if len(self._awaited) > _MAX_AWAITED:
            del self._awaited[next(iter(self._awaited))]

    async def run(self) -> None:
        """Keeps the session logged on and the blotter up to date, until it is cancelled."""
        while True:
            try:
                first_report = max(1, (await self._brief_logon()).next_report - _HISTORY_REPORTS)
                async with self._new_client(SESSION, first_report, math.inf) as client:
                    await self._read(client)
            except (Disconnected, InputError, TimeoutError) as error:
                is_away = getattr(error, "reason", "") in ("no_cluster", "unreachable")
                self._set_outage(_NO_GATEWAY if is_away else f"No session: {error}")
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
            self._set_outage("" if is_up else _NO_GATEWAY)
            if events := await client.receive_all(_POLL_S):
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
                text, is_bad = f"{event.id} rejected: {event.text}", True
            else:
                text, is_bad = f"{event.id} {event.__struct_config__.tag}", False
            self.notice = {"type": "notice", "text": text, "is_bad": is_bad}

    def _set_outage(self, trouble: str) -> None:
        if trouble != self._outage or self.frame is None:
            self._outage = trouble
            self._publish()

    def _publish(self) -> None:
        blotter, risk = self._blotter, self._blotter.risk
        self.frame = {
            "type": "orders",
            "orders": blotter.rows(),
            "open": len(blotter.open),
            "fees": blotter.fees,
            "risk": risk and {**asdict(risk), "time": format_time(risk.time)},
            "trouble": self._outage,
        }
