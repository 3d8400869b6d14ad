"""The native feed's port. A subscriber gets a snapshot, or resumes, and then each item once."""

import hmac
import logging
import socket
from contextlib import suppress
from functools import lru_cache
from typing import cast

from slackwater import feedframes
from slackwater.errors import MalformedFrame
from slackwater.feed import Phase
from slackwater.feedframes import ItemRecords, Items, Snapshot, Subscribe, SymbolSnapshot
from slackwater.framing import FrameBuffer, encode_frame
from slackwater.marketdata.backlog import items_of
from slackwater.marketdata.core import MarketData
from slackwater.marketdata.tcp import TURN_BYTES, PacedConnection, TcpServer
from slackwater.native import Logout, Role
from slackwater.records.decoder import decode_items
from slackwater.records.names import NameSet
from slackwater.records.writer import encode
from slackwater.releases.protocols import FEED_DOWNGRADES, Downgrade
from slackwater.runtime.config import Config
from slackwater.runtime.folder import Folder

log = logging.getLogger(__name__)


class NativeFeed(TcpServer):
    """The native feed's server. New subscribers wait until a replay ends and it `is_current`."""

    def __init__(
        self, port: socket.socket, core: MarketData, config: Config, folder: Folder
    ) -> None:
        super().__init__(port, config.limits)
        self.core = core
        self.stream = ""
        self.is_current = False
        self.snapshots = 0
        # A subscriber is cut off by half of the backlog, so that it can still resume.
        self.max_unread_bytes = min(config.limits.unread_bytes, config.feeds.resume_bytes // 2)
        self._config = config
        self._folder = folder

    async def open(self) -> None:
        """Begins to accept subscribers."""
        tls = self._config.tls
        await self.start(lambda: SubscriberConnection(self), tls.server_context() if tls else None)

    def role_of(self, user: str, token: str) -> Role | None:
        """Returns a subscriber's role, or None for a wrong name or token.

        A tool with the data folder's token is an operator. With no users, any other is a member.
        """
        with suppress(OSError):
            operator_token = self._folder.operator_token_file.read_bytes() if token else b""
            if token and hmac.compare_digest(token.encode(errors="replace"), operator_token):
                return "operator"
        return self._config.role_of(user, token) if self._config.users else "member"

    def snapshot(self, symbols: NameSet | None, listings: bool) -> Snapshot:
        """Returns the market now, cut down to what one subscriber asked for."""
        self.snapshots += 1
        market = self.core.market
        symbol_snapshots = []
        for symbol, book in market.books.items():
            if symbols is None or symbol in symbols.names:
                symbol_snapshots.append(book.picture())
            elif listings and book.listing:
                symbol_snapshots.append(SymbolSnapshot(symbol, [book.listing]))
        return Snapshot(self.stream, self.core.backlog.last, market.phase, symbol_snapshots)

    def heartbeat(self) -> None:
        """Sends a heartbeat to each idle subscriber. Call twice in each heartbeat interval."""
        for connection in list(self.connections):
            assert isinstance(connection, SubscriberConnection)
            connection.heartbeat()


class SubscriberConnection(PacedConnection):
    """One subscriber's connection, and its position in the backlog.

    Items before `_next` have been sent or filtered out. Items before `_covered` lie within the
    range of a frame that was sent.
    """

    def __init__(self, feed: NativeFeed) -> None:
        super().__init__(feed)
        self._feed = feed
        self._backlog = feed.core.backlog
        self._frames = FrameBuffer(feedframes.MAX_REQUEST_BYTES)
        self._request: Subscribe | None = None
        self._symbols: NameSet | None = None
        self._next = self._covered = 0
        self._has_sent = False

    def data_received(self, data: bytes) -> None:
        if self.closed_for:
            return
        self._frames.feed(data)
        try:
            while not self.closed_for and (body := self._frames.next_body()) is not None:
                self._handle(feedframes.decode_request(body))
        except MalformedFrame as error:
            self.disconnect("malformed_frame", str(error))

    def _handle(self, request: Subscribe | Logout) -> None:
        if isinstance(request, Logout):
            self.disconnect("logout", "")
        elif self._request:
            self.disconnect("already_logged_on", "to change symbols, connect again")
        elif request.version not in FEED_DOWNGRADES:
            self.disconnect("bad_version", f"this feed speaks versions up to {feedframes.VERSION}")
        elif (role := self._feed.role_of(request.user, request.token)) is None:
            self.disconnect("bad_credentials", "unknown user or wrong token")
        elif why := self._feed.admission.refusal(request.user, role):
            self.disconnect("too_many_connections", why, retry=True)
        else:
            self._feed.admission.log_on(self, request.user)
            self.cancel_deadline()
            self._request = request
            self._downgrade = FEED_DOWNGRADES[request.version]
            if request.symbols is not None:
                self._symbols = NameSet()
                self._symbols.names.update(["", *request.symbols])  # "" is the whole market
            self.serve()

    def closing_frame(self, reason: str, text: str, retry: bool) -> bytes:
        return encode_frame(Logout(reason, text, retry))

    def take_turn(self) -> bool:
        request, feed, backlog = self._request, self._feed, self._backlog
        if request is None or not feed.is_current:
            return False
        if not self._next:
            self._begin(request)
        if self._next > backlog.last + 1:
            self.disconnect("rewound", "the exchange has lost items that it had sent", retry=True)
        elif self._next < backlog.first or (
            not self.is_writable and backlog.bytes_from(self._next) > feed.max_unread_bytes
        ):
            log.warning("cut off a subscriber that is not keeping up: %r", request.user)
            self.disconnect(
                "too_slow", f"over {feed.max_unread_bytes} bytes are unread", retry=True
            )
        elif self.is_writable and self._next <= backlog.last:
            self._send_more(request)
            return self._next <= backlog.last
        return False

    def _begin(self, request: Subscribe) -> None:
        backlog = self._backlog
        is_held = backlog.first <= request.next_item <= backlog.last + 1
        if is_held and request.stream == self._feed.stream:
            self._next = self._covered = request.next_item
            self.write(encode_frame(Items(self._next, self._next - 1, [])))
        else:
            self._next = self._covered = backlog.last + 1
            snapshot = self._feed.snapshot(self._symbols, request.listings)
            if self._downgrade.is_needed:
                _downgrade_snapshot(snapshot, self._downgrade)
            self.write(encode_frame(snapshot))

    def _send_more(self, request: Subscribe) -> None:
        backlog, symbols = self._backlog, self._symbols
        frames = []
        read_bytes = 0
        while self._next <= backlog.last and read_bytes < TURN_BYTES:
            last, items = backlog.chunk_of(self._next).last, backlog.items_from(self._next)
            read_bytes += len(items)
            if symbols is not None:
                items = items_of(items, symbols, request.listings)
            if frame := _frame_of(self._covered, last, items, request.version):
                frames.append(frame)
                self._covered = last + 1
            self._next = last + 1
        if frames:
            self._has_sent = True
            self.write(b"".join(frames))

    def heartbeat(self) -> None:
        """Sends an empty frame if nothing has been sent since the last call."""
        if self._next and self.is_writable and not self._has_sent:
            self.write(encode_frame(Items(self._covered, self._next - 1, [])))
            self._covered = self._next
            self._has_sent = True
        else:
            self._has_sent = False


@lru_cache(maxsize=len(FEED_DOWNGRADES))  # subscribers who keep up share one conversion
def _frame_of(first: int, last: int, records: bytes, version: int) -> bytes:
    """Returns the frame for a subscriber of this version, or nothing if it would have no item."""
    downgrade = FEED_DOWNGRADES[version]
    if version == 1 or downgrade.is_needed:
        items = decode_items(records)
        items = downgrade.items(items) if downgrade.is_needed else items
        if version == 1:
            return encode_frame(Items(first, last, items)) if items else b""
        records = encode(items)
    return encode_frame(ItemRecords(first, last, records)) if records else b""


def _downgrade_snapshot(snapshot: Snapshot, downgrade: Downgrade) -> None:
    if snapshot.phase:
        snapshot.phase = cast(Phase, downgrade.items([snapshot.phase])[0])
    for symbol_snapshot in snapshot.pictures:
        symbol_snapshot.latest = downgrade.items(symbol_snapshot.latest)
