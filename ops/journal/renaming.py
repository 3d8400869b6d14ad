"""Gives a stopped folder's stream a new name, once its history has lost an end that readers saw.

Native clients and subscribers compare the name when they resume. FIX has no such name, so every
session starts its sequence numbers again, which a member's engine cannot overlook.

A start enters the stored FIX requests that the journal lacks. In a new stream they belong to the
lost end, and one may be what stopped the engine, so a rejection takes the place of each.
"""

from pathlib import Path
from typing import Final

import msgspec

from slackwater.gateway.fix.members import StoredSession, stored_sessions
from slackwater.gateway.fix.store import FixStore
from slackwater.gateway.fix.stored_state import Commit, SessionChange, StoredRequests
from slackwater.messages import Cancel, GatewayReject, Message, Order, Replace, RequestType
from slackwater.sequencer.journal import new_stream_name, write_head
from slackwater.sequencer.state import SegmentHead
from slackwater.times import NEVER

_REASON: Final = "bad_field"  # the only general code that ingress takes from a member
_TEXT: Final = "the exchange has gone back to a time before it took this request"
_TYPES: Final[dict[type, RequestType]] = {Order: "order", Cancel: "cancel", Replace: "replace"}


def begin_new_stream(folder: Path, origin: str, last_batch: int) -> str:
    """Begins a segment, under a new name, after a journal that ends whole. Returns that name."""
    _restart_fix_sessions(folder, origin)
    name = new_stream_name()
    write_head(folder, SegmentHead(origin, last_batch + 1, name))
    return name


def _restart_fix_sessions(folder: Path, origin: str) -> None:
    store = FixStore(folder, origin, sync=True)
    store.segment_bytes = NEVER  # so that the commit is appended, and needs no whole state
    try:
        commits = list(store.load())
        if changes := [_restarted(*each) for each in stored_sessions(commits).items()]:
            commit = Commit(changes, commits[-1].day_end_ns)
            store.prepare(commit, lambda: commit)()
    finally:
        store.close()


def _restarted(name: str, session: StoredSession) -> SessionChange:
    session.counters.numbers.starts_again = True
    return SessionChange(name, session.counters, requests=list(map(_rejected, session.unanswered)))


def _rejected(requests: StoredRequests) -> StoredRequests:
    """Returns rejections under the same numbers. A start skips those that the journal has."""
    messages = [
        GatewayReject(_TYPES[type(request)], request.symbol, request.id, _REASON, _TEXT)
        if isinstance(request, Order | Cancel | Replace)
        else request
        for request in msgspec.msgpack.decode(requests.messages, type=list[Message])
    ]
    encoded = msgspec.Raw(msgspec.msgpack.encode(messages))
    return StoredRequests(requests.first, requests.last, encoded)
