"""Gives a stopped folder's stream a new name, once its history has lost an end that readers saw.

Native clients and subscribers compare the name when they resume. FIX has no such name, so every
session starts its sequence numbers again, which a member's engine cannot overlook.
"""

from pathlib import Path

from slackwater.gateway.fix.store import FixStore
from slackwater.gateway.fix.stored_state import Commit, SessionChange, SessionCounters
from slackwater.sequencer.journal import new_stream_name, write_head
from slackwater.sequencer.state import SegmentHead
from slackwater.times import NEVER


def begin_new_stream(folder: Path, origin: str, last_batch: int) -> str:
    """Begins a segment, under a new name, after a journal that ends whole. Returns that name."""
    _restart_fix_sessions(folder, origin)
    name = new_stream_name()
    write_head(folder, SegmentHead(origin, last_batch + 1, name))
    return name


def _restart_fix_sessions(folder: Path, origin: str) -> None:
    store = FixStore(folder, origin, sync=True)
    store.segment_bytes = NEVER  # so that the commit is appended, and needs no whole state
    counters: dict[str, SessionCounters] = {}
    day_end_ns = 0
    try:
        for commit in store.load():
            counters |= {change.name: change.counters for change in commit.changes}
            day_end_ns = commit.day_end_ns
        for own in counters.values():
            own.numbers.starts_again = True
        if counters:
            commit = Commit([SessionChange(*each) for each in counters.items()], day_end_ns)
            store.prepare(commit, lambda: commit)()
    finally:
        store.close()
