"""Keeps any one member from using up the day's `max_symbols`.

Like the rate limit, this is a bound on a logon and no rule of the exchange. The journal holds the
rejection in the order's place, and neither an operator nor a tape in the simulator has a share.
"""
# Compiled with mypyc.

from contextlib import suppress
from typing import Final

from slackwater.decoding import is_symbol
from slackwater.errors import InputError
from slackwater.gateway.ingress import AdmittedFrame
from slackwater.messages import (
    Execution,
    GatewayReject,
    Message,
    Order,
    Quote,
    Reduce,
    Sale,
    SetSettings,
    SetSignal,
    SetSymbol,
    ShowBook,
    Status,
)
from slackwater.records.decoder import decode_messages
from slackwater.records.writer import RecordWriter, encode
from slackwater.rejections import REJECTIONS
from slackwater.sequencer.core import Sequencer

_LISTED_PER_FREE: Final = 3  # so a member alone gets three quarters, and the next that of the rest
_RESERVED_PART: Final = 20  # members leave one symbol in this many to feeds and operators
_LISTING: Final = (Order, Quote, Sale, Status, SetSignal, SetSymbol, ShowBook, Execution, Reduce)


def reject_beyond_share(
    frame: AdmittedFrame, user: str, queued: RecordWriter, sequencer: Sequencer
) -> bytes:
    """Returns a member's records with a reject in place of each order that lists a symbol too many.

    `queued` holds the messages that the sequencer will see before the frame. An order that its book
    goes on to reject counts too, since it has made that book.
    """
    at_most = queued.count + frame.count
    listed, total = sequencer.listed_by_user.get(user, 0), len(sequencer.symbols)
    limit = sequencer.settings.max_symbols
    if sequencer.trading and _has_share(listed + at_most, total + at_most, limit):
        return frame.records
    messages = decode_messages(frame.records)
    _reject_in_place(messages, user, queued, sequencer)
    return encode(messages)


def _reject_in_place(
    frame: list[Message], user: str, queue: RecordWriter, sequencer: Sequencer
) -> None:
    known, listed = sequencer.symbols, sequencer.listed_by_user.get(user, 0)
    if frame[-1].time + sequencer.bump_ns >= sequencer.day_end_ns:
        known, listed = set(), 0
    if not any(type(message) is Order and message.symbol not in known for message in frame):
        return
    queued = decode_messages(queue.peek())
    limit = _coming_limit(queued, sequencer)
    reason, text = REJECTIONS["symbol_share"]
    text = text.format(max_symbols=limit)
    new: set[str] = set()
    for index, message in enumerate([*queued, *frame], -len(queued)):
        if not isinstance(message, _LISTING):
            continue
        symbol, total = message.symbol, len(known) + len(new)
        if symbol in known or symbol in new or not is_symbol(symbol) or total >= limit:
            continue
        if isinstance(message, Order) and message.user == user:
            if index >= 0 and not _has_share(listed, total, limit):
                frame[index] = GatewayReject(
                    "order", symbol, message.id, reason, text, user, message.time
                )
                continue
            listed += 1
        new.add(symbol)


def _has_share(listed: int, total: int, limit: int) -> bool:
    """Whether a member that has listed so many of the day's `total` symbols may list one more."""
    return listed < _LISTED_PER_FREE * (limit - limit // _RESERVED_PART - total)


def _coming_limit(queued: list[Message], sequencer: Sequencer) -> int:
    """Returns `max_symbols` as it will be once the sequencer has seen the queued messages."""
    settings = sequencer.settings
    for message in () if sequencer.trading else queued:
        if isinstance(message, Quote | Order):
            break
        if isinstance(message, SetSettings):
            with suppress(InputError):
                settings = settings.changed(message.values)
    return settings.max_symbols
