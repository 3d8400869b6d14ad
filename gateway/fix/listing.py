"""What a data folder holds of its FIX sessions, for tools to show. The cluster may be stopped."""

from collections import deque
from pathlib import Path
from typing import Any

from slackwater.errors import InputError
from slackwater.gateway.fix.members import StoredSession, stored_sessions
from slackwater.gateway.fix.message_log import read_log
from slackwater.gateway.fix.store import read_commits
from slackwater.runtime.folder import Folder


def list_sessions(data: Path) -> list[dict[str, Any]]:
    """Describes each session, in the order of their names."""
    stored, is_running = _stored_sessions(data), Folder(data).is_running("gateway")
    return [_describe(name, stored[name], is_running) for name in sorted(stored)]


def session_log(data: Path, session: str, raw: bool = False, last: int | None = None) -> list[str]:
    """Returns a session's recent messages, or the `last` so many, as `read_log` gives them."""
    lines = deque(read_log(data, session, raw), last)
    if not lines and session not in _stored_sessions(data):
        raise InputError(f"there is no FIX session {session!r}: `fix sessions` lists them")
    return list(lines)


def _stored_sessions(data: Path) -> dict[str, StoredSession]:
    if not (data / "journal").is_dir():
        raise InputError(f"{data} is not a data folder: it has no journal")
    return stored_sessions(read_commits(data))


def _describe(name: str, stored: StoredSession, is_running: bool) -> dict[str, object]:
    counters, numbers = stored.counters, stored.counters.numbers
    peer = counters.peer if is_running else ""
    return {
        "session": name,
        "connected": bool(peer),
        "peer": peer or None,
        "next_in": 1 if numbers.starts_again else numbers.next_in,
        "next_out": 1 if numbers.starts_again else numbers.last - numbers.base + 1,
        "open_orders": sum(bool(order.cl_ord_id) for order in stored.blotter.orders.values()),
        "reports_waiting": numbers.delivered < numbers.last_report,
        "rejects_sent": counters.rejects_sent,
        "rejects_received": counters.rejects_received,
    }
