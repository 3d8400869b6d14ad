"""One user's orders in the console: the blotter, and the native session behind it.

The session logs on as a member with the user's own token, so the gateway applies its rules as to
any client. While the gateway is down, requests are rejected and not queued, because a late order is
worse than none.
"""

import asyncio
import time
from collections import deque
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
from slackwater.messages import MAX_NAME_LENGTH, Order
from slackwater.ops.console.accounts import REFRESH_S, Marks, positions_frame
from slackwater.ops.console.liveness import is_gateway_up
from slackwater.ops.console.reports import NO_GATEWAY, ReportSource, progress
from slackwater.ops.positions import Positions
from slackwater.runtime.folder import Folder
from slackwater.tape import parse_fields
from slackwater.times import format_time, next_midnight

_MAX_OPEN: Final = 20_000  # when full, the oldest is forgotten
_SHOWN: Final = 100  # of the open orders, and again of the finished ones

SESSION: Final = "console"
_POLL_S: Final = 0.25
_GATHER_S: Final = 0.02
_ADMISSION_TIMEOUT_S: Final = 5
_MAX_AWAITED: Final = 100  # when full, the oldest request's answer is not announced
_MAX_TERMS: Final = 10_000  # for all users; when full, the oldest are forgotten

_Answer = Accepted | Rejected | Replaced | Canceled | CancelRejected
Terms = dict[str, str]
"""The fields of an order, as text, as a page sent them."""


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
    terms: Terms | None = None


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

    def apply(self, event: Event, terms: Terms | None = None) -> None:
        """Updates the rows from the next report. A new row keeps `terms`."""
        self._next_report += 1
        if self.risk and event.time >= next_midnight(self.risk.time):
            self.risk = None
        match event:
            case Accepted():
                if self.risk and self.risk.breached:  # so the limit has been raised
                    self.risk = None
                row = self.open[event.id] = self._new_row(event, terms)
                row.side, row.qty, row.price = event.side, event.qty, event.price
                if len(self.open) > _MAX_OPEN:
                    del self.open[next(iter(self.open))]
            case Rejected():
                row = self._new_row(event, terms)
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

    def _new_row(self, event: Accepted | Rejected, terms: Terms | None) -> BlotterRow:
        entered = format_time(event.time)
        return BlotterRow(self._next_report, entered, event.symbol, event.id, terms=terms)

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


class SentTerms:
    """The fields of the latest orders that the console sent, since no report repeats them all."""

    def __init__(self) -> None:
        self._terms: dict[tuple[str, int, str], Terms] = {}

    def keep(self, answer: Accepted | Rejected, terms: Terms) -> None:
        """Keeps the terms of the order that got this answer."""
        self._terms[answer.user, answer.time, answer.id] = terms
        if len(self._terms) > _MAX_TERMS:
            del self._terms[next(iter(self._terms))]

    def of(self, event: Event) -> Terms | None:
        """Returns the terms, if this event answers an order that the console sent."""
        if isinstance(event, Accepted | Rejected):
            return self._terms.get((event.user, event.time, event.id))
        return None


class OrderSession:
    """One user's native session, shared by all of that user's pages.

    `frame` holds the blotter for the page, `positions` the Positions panel, and `notice` the latest
    answer to a request. Each is replaced by a new object at a change.
    """

    def __init__(
        self, folder: Folder, credentials: Credentials, marks: Marks, sent_terms: SentTerms
    ) -> None:
        self.frame: dict[str, object] | None = None
        self.positions: dict[str, object] | None = None
        self.notice: dict[str, object] | None = None
        self._admitted = asyncio.Event()
        self._folder = folder
        self._user = credentials.user
        self._source = ReportSource(folder, self._user, credentials.own_token, "member")
        self._marks = marks
        self._sent_terms = sent_terms
        self._blotter = Blotter(self._user)
        self._outage = NO_GATEWAY
        self._client: AsyncClient | None = None
        self._awaited: deque[tuple[str, Terms | None]] = deque(maxlen=_MAX_AWAITED)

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
        given = [name for name in Order.__struct_fields__ if name in fields]
        terms = {name: str(fields[name])[:MAX_NAME_LENGTH] for name in given}
        await self._send("order", fields, terms)

    async def replace(self, fields: dict[str, Any]) -> None:
        """Sends a replace, likewise."""
        await self._send("replace", fields)

    async def cancel(self, symbol: str, id: str) -> None:
        """Sends a cancel. Raises InputError if it cannot."""
        await self._send("cancel", {"symbol": symbol, "id": id})

    async def _send(self, type: str, fields: dict[str, Any], terms: Terms | None = None) -> None:
        client = self._client
        if client is None or self._outage:
            raise InputError(f"Not sent. {self._outage}")
        try:
            now_ns = (await self._source.brief_logon()).logon_time if "expires" in fields else 0
            given = {**fields, "type": type, "user": self._user, "time": None}
            request = parse_fields(given, now_ns)
            await client.send(request)
        except (Disconnected, TimeoutError) as error:
            raise InputError(f"Not sent: {error}") from None
        self._awaited.append((getattr(request, "id", ""), terms))

    async def run(self) -> None:
        """Keeps the session logged on and the panels up to date, until it is cancelled."""
        await self._source.follow(SESSION, self._read, self._set_outage)

    async def _read(self, client: AsyncClient, present: int) -> None:
        self._blotter = Blotter(self._user, client.next_report)
        positions, due_s = Positions(client.next_report), 0.0
        self._client = client
        self._awaited.clear()
        self._admitted.set()
        while True:
            events = await client.receive_all(_POLL_S)
            for event in events:
                if self._awaited:
                    self._announce(event)
                self._blotter.apply(event, self._sent_terms.of(event))
                positions.apply(event)
            behind = progress(client, present)
            self._set_outage(behind if is_gateway_up(self._folder) else NO_GATEWAY)
            if time.monotonic() >= due_s:
                due_s = time.monotonic() + REFRESH_S
                if (frame := positions_frame(positions, self._marks, behind)) != self.positions:
                    self.positions = frame
            if events:
                self._publish()
                await asyncio.sleep(_GATHER_S)

    def _announce(self, event: Event) -> None:
        if not isinstance(event, _Answer):
            return
        for id, terms in self._awaited:
            if id == event.id and (terms is not None) == isinstance(event, Accepted | Rejected):
                break
        else:
            return
        self._awaited.remove((id, terms))
        if terms is not None and isinstance(event, Accepted | Rejected):
            self._sent_terms.keep(event, terms)
        if isinstance(event, Rejected | CancelRejected):
            text, is_bad = f"{id} rejected: {event.text}", True
        else:
            text, is_bad = f"{id} {event.__struct_config__.tag}", False
        self.notice = {"type": "notice", "id": id, "text": text, "is_bad": is_bad}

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
