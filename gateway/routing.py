"""Routing: inputs to their shards, and events to their owners.

A member never learns its counterparty. tests/gateway/test_routing.py lists who may see each event
type and field, and fails on a new one.
"""
# Compiled with mypyc.

from typing import Any, Final, get_args

from msgspec.structs import replace

from slackwater.bus.order import Placement
from slackwater.events import Book, CancelRejected, Event, Rejected, Signal, Trade
from slackwater.gateway.ingress import DECODING_REASONS, IngressReason
from slackwater.messages import Clock, Message
from slackwater.rejections import REJECTIONS
from slackwater.times import HOUR, next_midnight

_Trade: Final[Any] = Trade  # compiled code finds a Final name without a look-up
_UNOWNED: Final = frozenset((Signal, Book))
_REJECTS: Final = frozenset((Rejected, CancelRejected))
# Each is counted from 0, since `rate` misses a series' first value.
_REASONS: Final = (
    *[code for code, _ in REJECTIONS.values()],
    *DECODING_REASONS,
    *get_args(IngressReason),
    "other",
)


def by_shard(inputs: list[Message], placement: Placement, until_ns: int) -> list[list[Message]]:
    """Returns each shard's inputs, in sequence. An input with no symbol goes to every shard.

    In a batch that spans days, every shard gets a clock on each day that has an input, so that all
    agree on which days are idle.
    """
    if placement.shards == 1:
        return [inputs]
    parts: list[list[Message]] = [[] for _ in range(placement.shards)]
    may_span_days = bool(inputs) and inputs[0].time // HOUR != until_ns // HOUR
    day_end_ns = 0
    for message in inputs:
        symbol: str | None = getattr(message, "symbol", None)
        if may_span_days and symbol is not None and message.time >= day_end_ns:
            day_end_ns = next_midnight(message.time)
            for part in parts:
                part.append(Clock(message.time))
        if symbol is not None:
            parts[placement.shard_of(symbol)].append(message)
        else:
            for part in parts:
                part.append(message)
    return parts


class EventTotals:
    """The trades, shares and rejections counted so far, for the metrics."""

    def __init__(self) -> None:
        self.trades = 0
        self.shares = 0
        self.rejects = dict.fromkeys(_REASONS, 0)


def by_owner(events: list[Any], totals: EventTotals) -> dict[str, list[Event]]:
    """Returns each user's events, in order, and adds to `totals`. No user owns a signal or book."""
    owned: dict[str, list[Event]] = {}
    for event in events:
        kind = type(event)
        if kind is _Trade:
            totals.trades += 1
            totals.shares += event.qty
            buyer: str = event.buy_user
            seller: str = event.sell_user
            _give(owned, buyer, event)
            if seller != buyer:
                _give(owned, seller, event)
        elif kind not in _UNOWNED:
            _give(owned, event.user, event)
            if kind in _REJECTS:
                _count_reject(totals, event.reason)
    return owned


def _give(owned: dict[str, list[Event]], user: str, event: Event) -> None:
    events = owned.get(user)
    if events is None:
        owned[user] = [event]
    else:
        events.append(event)


def _count_reject(totals: EventTotals, reason: str) -> None:
    """Counts a reason. An operator's tape can invent reasons, so the labels are capped."""
    if reason not in totals.rejects and len(totals.rejects) >= 100:
        reason = "other"
    totals.rejects[reason] = totals.rejects.get(reason, 0) + 1


def seen_by(user: str, events: list[Any]) -> list[Event]:
    """Returns a user's events with the counterparty of each trade left out."""
    return [_own_side(user, event) if type(event) is _Trade else event for event in events]


def _own_side(user: str, trade: Trade) -> Trade:
    if trade.buy_user != user:
        return replace(trade, buy="", buy_user="")
    if trade.sell_user != user:
        return replace(trade, sell="", sell_user="")
    return trade
