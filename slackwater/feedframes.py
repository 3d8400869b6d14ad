"""The native feed's frames, with no I/O. docs/market-data.md is its manual.

Framing is the native protocol's. Items are numbered from 1 in one run over all symbols, and keep
their numbers through any restart.
"""

from typing import Annotated, Final

import msgspec
from msgspec import Meta, Struct

from slackwater.errors import MalformedFrame
from slackwater.feed import FeedItem, Phase
from slackwater.messages import Name, Ticker
from slackwater.native import Count, Logout
from slackwater.records.decoder import decode_items
from slackwater.records.reader import count_records
from slackwater.releases.tolerance import decode_tolerantly
from slackwater.settings import plain_words

VERSION: Final = 2  # the newest; `slackwater.releases.protocols` has each version's vocabulary
MAX_SYMBOLS: Final = 10_000
MAX_REQUEST_BYTES: Final = 256 << 10
HEARTBEAT_S: Final = 1


class Subscribe(Struct, tag="subscribe", omit_defaults=True, forbid_unknown_fields=True):
    """A subscriber's request. It sends no other frame, except a `logout`."""

    user: Name = ""
    token: Annotated[str, Meta(max_length=512)] = ""
    symbols: Annotated[list[Ticker], Meta(max_length=MAX_SYMBOLS)] | None = None  # None: all
    listings: bool = False  # also the `listing` of each symbol not chosen
    stream: Name = ""
    next_item: Count = 0  # with `stream`, where to resume; 0 asks for a snapshot
    version: int = 1  # the first release's subscriber does not send it


class SymbolSnapshot(Struct, omit_defaults=True, gc=False):
    """One symbol in a snapshot. Checkpoints store it too: only add fields, with defaults."""

    symbol: str
    latest: list[FeedItem] = []  # the last of each kind that still holds, but for levels
    bids: list[tuple[int, int]] = []  # price and shares, best first
    asks: list[tuple[int, int]] = []
    opened: bool = False
    volume: int = 0


class Snapshot(Struct, tag="snapshot"):
    """The market after item `last`, sent to a subscriber that does not resume, or cannot."""

    stream: str  # names the data folder's history: numbers mean nothing under another name
    last: int
    phase: Phase | None
    pictures: list[SymbolSnapshot]


class Items(Struct, tag="items", gc=False):
    """The subscribed items among those numbered `first` to `last`. With none it is a heartbeat."""

    first: int
    last: int
    items: list[FeedItem]


class ItemRecords(Struct, tag="item_records", gc=False):
    """What a subscriber of version 2 is sent in place of an `Items` that is not empty."""

    first: int
    last: int
    records: bytes


FeedFrame = Snapshot | Items | Logout

_decode_request: Final = msgspec.msgpack.Decoder(Subscribe | Logout).decode
_decode_feed: Final = msgspec.msgpack.Decoder(FeedFrame | ItemRecords).decode


def decode_request(body: bytes) -> Subscribe | Logout:
    """Decodes a subscriber's frame for the market data process. Raises MalformedFrame."""
    try:
        request: Subscribe | Logout = _decode_request(body)
    except msgspec.ValidationError as error:
        raise MalformedFrame(plain_words(error)) from None
    except (ValueError, RecursionError):
        raise MalformedFrame("not valid MessagePack") from None
    return request


def decode_feed_frame(body: bytes) -> FeedFrame | None:
    """Decodes a frame for a subscriber, leaving out a frame or item of a later release's type."""
    try:
        try:
            frame: FeedFrame | ItemRecords | None = _decode_feed(body)
        except msgspec.ValidationError:
            frame = _without_unknown_items(decode_tolerantly(body, FeedFrame))
        if isinstance(frame, ItemRecords):
            if count_records(frame.records) < 0:
                raise ValueError("the records' sizes do not add up")
            return _without_unknown_items(
                Items(frame.first, frame.last, decode_items(frame.records))
            )
    except (ValueError, IndexError, RecursionError) as error:
        raise MalformedFrame(f"this is not the native feed: {error}") from None
    return frame


def _without_unknown_items(frame: FeedFrame | None) -> FeedFrame | None:
    if isinstance(frame, Items):
        frame.items = list(filter(None, frame.items))
    elif isinstance(frame, Snapshot):
        for symbol_snapshot in frame.pictures:
            symbol_snapshot.latest = list(filter(None, symbol_snapshot.latest))
    return frame
