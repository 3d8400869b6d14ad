"""What a client of each protocol version can decode, and what it is sent in place of the rest.

A client states its version when it connects. A vocabulary lists that version's types and, for each
field with a closed set of codes, those codes. New fields need no entry: every client ignores them.
"""

from collections.abc import Iterator, Sequence
from typing import Any, Final, Literal, get_args, get_origin

from msgspec.structs import fields, replace

from slackwater.events import CancelRejected, Event
from slackwater.feed import FeedItem

Vocabulary = dict[str, dict[str, str]]

_SIGNAL_1: Final = {"kind": "instability imbalance", "side": "bid ask"}

_EVENTS_1: Final[Vocabulary] = {
    "accepted": {"side": "buy sell short short_exempt"},
    "replaced": {},
    "rejected": {},
    "cancel_rejected": {"request": "cancel replace"},
    "canceled": {"reason": "user disconnect unfilled expired min_qty aiq"},
    "restated": {"reason": "aiq d_limit"},
    "trade": {
        "taker": "buy sell",
        "conditions": "displayed discretion recheck unstable retail provider iso",
    },
    "routed": {},
    "signal": _SIGNAL_1,
    "book": {},
}

_EVENTS_2: Final[Vocabulary] = {
    **_EVENTS_1,
    "canceled": {"reason": "user disconnect unfilled expired min_qty aiq post_only follow_up risk"},
    "trade": {
        "taker": "buy sell",
        "conditions": "displayed discretion recheck unstable retail provider iso trade_now auction",
    },
    "auction": {"kind": "opening closing halt volatility", "side": "buy sell"},
    "official": {"kind": "open close"},
    "status": {"state": "trading limit paused halted accepting"},
    "broken": {},
    "risk": {"limit": "gross net"},
}

EVENTS: Final[dict[int, Vocabulary]] = {1: _EVENTS_1, 2: _EVENTS_2}
"""The native protocol's, by version."""

_FEED_ITEMS_1: Final[Vocabulary] = {
    "level": {"side": "bid ask"},
    "top": {},
    "print": {},
    "listing": {},
    "trading_status": {},
    "retail_interest": {},
    "opened": {},
    "away_quote": {},
    "phase": {"phase": "closed pre_market regular post_market"},
    "signal": _SIGNAL_1,
}

_FEED_ITEMS_2: Final[Vocabulary] = {
    **_FEED_ITEMS_1,
    "auction": _EVENTS_2["auction"],
    "official": _EVENTS_2["official"],
    "trade_break": {},
    "order_added": {"side": "bid ask"},
    "order_modified": {},
    "order_deleted": {},
    "order_executed": {},
    "orders_cleared": {},
}

FEED_ITEMS: Final[dict[int, Vocabulary]] = {1: _FEED_ITEMS_1, 2: _FEED_ITEMS_2}
"""The native feed's, by version."""

# A client must still learn that its order ended or changed, or that the session did. These codes,
# which every version has, stand in for one that it lacks.
_STAND_INS: Final = {
    ("canceled", "reason"): "unfilled",
    ("restated", "reason"): "aiq",
    ("phase", "phase"): "closed",
}


class Downgrade:
    """Rewrites events or feed items for one vocabulary. `is_needed` is false if it lacks nothing.

    Args:
        vocabulary: What the client can decode.
        union: `Event` or `FeedItem`.
    """

    def __init__(self, vocabulary: Vocabulary, union: Any) -> None:
        self._known_codes: dict[type, dict[str, list[str]]] = {}  # only where some are unknown
        self._unknown_types: set[type] = set()
        for kind in get_args(union):
            closed_fields = vocabulary.get(kind.__struct_config__.tag)
            if closed_fields is None:
                self._unknown_types.add(kind)
                continue
            for field in fields(kind):
                known = closed_fields.get(field.name, "").split()
                if known and set(_codes_of(field.type)) - set(known):
                    self._known_codes.setdefault(kind, {})[field.name] = known
        self.is_needed = bool(self._known_codes or self._unknown_types)

    def events(self, events: list[Event]) -> list[Event]:
        """One for each event, since reports are numbered: the event, or a notice that names it."""
        return [self._rewrite(event) or _notice(event) for event in events]

    def items(self, items: Sequence[FeedItem]) -> list[FeedItem]:
        """The feed items that the client can be given. A feed's frame may leave items out."""
        return [item for item in map(self._rewrite, items) if item is not None]

    def _rewrite(self, record: Any) -> Any:
        if type(record) in self._unknown_types:
            return None
        for name, known in self._known_codes.get(type(record), {}).items():
            value = getattr(record, name)
            if value is None or value in known:
                continue
            if isinstance(value, tuple):
                value = tuple(code for code in value if code in known)
            elif (value := _STAND_INS.get((record.__struct_config__.tag, name))) is None:
                return None
            record = replace(record, **{name: value})
        return record


def _codes_of(annotation: Any) -> Iterator[str]:
    if get_origin(annotation) is Literal:
        yield from get_args(annotation)
    else:
        for argument in get_args(annotation):
            yield from _codes_of(argument)


def _notice(event: Event) -> CancelRejected:
    """A rejected cancel that names no order: the one event of version 1 that changes nothing."""
    text = f"a `{event.__struct_config__.tag}` event needs a newer version of the protocol"
    user = getattr(event, "user", "")
    return CancelRejected(event.symbol, event.time, "", user, "newer_event", text, "cancel")


EVENT_DOWNGRADES: Final = {version: Downgrade(words, Event) for version, words in EVENTS.items()}
FEED_DOWNGRADES: Final = {
    version: Downgrade(words, FeedItem) for version, words in FEED_ITEMS.items()
}
