"""A subscriber's side of the native feed, with no socket and no clock. Not part of the library.

A frame is read only when the items before it have been handed on, so the market is always the one
after the last item handed on, and a new connection resumes exactly there.
"""

import ssl
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Final

import msgspec

from slackwater.client.errors import Disconnected, Interrupted
from slackwater.client.target import Endpoint, Target, Tls, Where
from slackwater.errors import InputError, MalformedFrame
from slackwater.feed import FeedItem
from slackwater.feedframes import VERSION, Items, Snapshot, Subscribe, decode_feed_frame
from slackwater.framing import FrameBuffer, encode_frame
from slackwater.market import Market
from slackwater.runtime.folder import Folder
from slackwater.settings import plain_words

_FIRST_RETRY_DELAY_S: Final = 0.02
_MAX_RETRY_DELAY_S: Final = 0.5
_MAX_FRAME_BYTES: Final = 1 << 30


class Subscription:
    """The state that both subscribers share: the request, the market and the retry schedule.

    `market`, `snapshots`, `reconnects` and `stream` are public. The methods serve the subclasses.
    """

    def __init__(
        self,
        where: Where,
        symbols: Iterable[str] | None = None,
        *,
        listings: bool = False,
        user: str = "",
        token: str = "",
        tls: Tls = False,
        reconnect_s: float = 30,
    ) -> None:
        self.market = Market()
        self.snapshots = 0  # each one after the first means that items were missed
        self.reconnects = 0
        target = Target(where)
        self._name = target.name
        self._addresses = deque(target.addresses)  # the first is the one to try
        self._untried = len(self._addresses)
        self._folder = None if self._addresses else Folder(Path(self._name))
        self._tls = tls
        self._request = _checked(symbols, listings, user, token or target.default_token())
        self._reconnect_s = reconnect_s
        self._frames = FrameBuffer(_MAX_FRAME_BYTES)
        self._pending: deque[FeedItem] = deque()
        self._is_answered = self._is_closed = self._uses_folder_token = False
        self._give_up_at: float | None = None
        self._retry_delay_s = _FIRST_RETRY_DELAY_S

    @property
    def stream(self) -> str:
        """The name of the exchange's history at the latest snapshot. A reset changes it."""
        return self._request.stream

    def _endpoint(self) -> Endpoint:
        """Returns where to connect now. A folder is read again, since a restart changes ports."""
        if self._is_closed:
            raise Disconnected("closed", "this subscriber is closed")
        folder = self._folder
        if folder is None:
            return Target(self._addresses[0], self._tls).endpoint()
        addresses = folder.announced().get("marketdata", {}).get("addresses")
        if not addresses or not folder.is_running("marketdata"):
            raise Interrupted("no_cluster", f"no market data is running on {folder.path}")
        endpoint = Target(addresses["feed"], self._tls or addresses.get("tls", False)).endpoint()
        if endpoint.tls and not self._tls:
            endpoint.tls.check_hostname = False  # the folder names this very certificate
        with suppress(OSError):
            return endpoint._replace(operator_token=folder.operator_token_file.read_text())
        return endpoint

    def _subscribe_frame(self, endpoint: Endpoint) -> bytes:
        """Returns the first bytes to send on a new connection, and drops any half-read frame."""
        request = self._request
        self._frames = FrameBuffer(_MAX_FRAME_BYTES)
        self._uses_folder_token = self._folder is not None and not request.token
        token = request.token or endpoint.operator_token
        return encode_frame(msgspec.structs.replace(request, token=token))

    def _read_frame(self) -> bool:
        """Takes one frame, if a whole one has come. Raises Disconnected at the connection's end."""
        request = self._request
        try:
            body = self._frames.next_body()
            if body is None:
                return False
            frame = decode_feed_frame(body)
        except MalformedFrame as error:
            raise Disconnected("malformed_frame", f"{self._name}: {error}") from None
        if frame is None:
            return True
        if isinstance(frame, Items):
            if frame.first != request.next_item:
                raise Interrupted("gap", f"item {frame.first} came for {request.next_item}")
            self._pending.extend(frame.items)
        elif isinstance(frame, Snapshot):
            self.market.load(frame.phase, frame.pictures)
            self.snapshots += 1
            request.stream = frame.stream
        else:
            is_old_token = self._uses_folder_token and frame.reason == "bad_credentials"
            kind = Interrupted if frame.retry or is_old_token else Disconnected
            raise kind(frame.reason, frame.text)
        request.next_item = frame.last + 1
        self._is_answered = True
        self._give_up_at, self._retry_delay_s = None, _FIRST_RETRY_DELAY_S
        return True

    def _take_one(self) -> FeedItem:
        item = self._pending.popleft()
        self.market.apply(item)
        return item

    def _take_all(self) -> list[FeedItem]:
        items = list(self._pending)
        self._pending.clear()
        for item in items:
            self.market.apply(item)
        return items

    def _retry_delay_after(self, error: Exception, now_s: float) -> float:
        """Returns the seconds to wait after a failed connection, or raises Disconnected to stop."""
        why = self._as_disconnected(error)
        self.reconnects += self._is_answered
        self._is_answered = False
        if self._give_up_at is None:
            self._give_up_at = now_s + self._reconnect_s
        self._addresses.rotate(-1)
        self._untried -= 1
        if isinstance(why, Interrupted) and self._untried > 0:
            return 0
        self._untried = len(self._addresses)
        should_retry = isinstance(why, Interrupted) and (self.snapshots or self._is_starting())
        if not should_retry or now_s >= self._give_up_at:
            self._give_up_at = None
            raise Disconnected(why.reason, str(why)) from None
        delay_s, self._retry_delay_s = (
            self._retry_delay_s,
            min(2 * self._retry_delay_s, _MAX_RETRY_DELAY_S),
        )
        return delay_s

    def _is_starting(self) -> bool:
        folder = self._folder
        return folder is not None and any(map(folder.is_running, ("supervisor", "marketdata")))

    def _as_disconnected(self, error: Exception) -> Disconnected:
        if isinstance(error, Disconnected):
            return error
        if isinstance(error, ssl.SSLCertVerificationError):
            return Disconnected("tls", f"no TLS connection to {self._name}: {error}")
        if isinstance(error, EOFError):
            hint = "" if self.snapshots else " before its first frame: does it use TLS?"
            return Interrupted("dropped", f"{self._name} closed the connection{hint}")
        return Interrupted("unreachable", f"no feed from {self._name}: {str(error) or 'no answer'}")


def _checked(symbols: Iterable[str] | None, listings: bool, user: str, token: str) -> Subscribe:
    if isinstance(symbols, str):
        symbols = [symbols]
    chosen = None if symbols is None else list(symbols)
    fields: dict[str, object] = {
        "symbols": chosen,
        "listings": listings,
        "user": user,
        "token": token,
    }
    fields["version"] = VERSION
    try:
        return msgspec.convert(fields, Subscribe)
    except msgspec.ValidationError as error:
        raise InputError(f"cannot subscribe: {plain_words(error)}") from None
