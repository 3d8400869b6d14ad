"""Counts and logs what goes wrong on FIX connections, with the peer and the cause.

Every incident is counted. Metric labels come from fixed lists, and the log takes only a few lines a
minute for each party and kind of incident, so no member can flood either.
"""

import asyncio
import logging
from collections import Counter
from collections.abc import Mapping
from typing import Final

from slackwater.gateway.fix.codec import SOH, is_digits
from slackwater.gateway.fix.dictionary import ADDED_TAGS, describe_tag
from slackwater.runtime.metrics import Metrics

LINES_FOR_EACH_PARTY: Final = 10  # of one kind, in one period
LINES_FOR_ALL: Final = 100

_PERIOD_S: Final = 60
_MAX_LINE: Final = 600
_MAX_VALUE: Final = 120
_REJECT_KINDS: Final = {"3": "session", "j": "business"}
_REFUSALS: Final = (
    "bad_credentials bad_logon bad_name bad_version disk_failing duplicate_logon forbidden "
    "logon_timeout malformed_frame not_logged_on outside_schedule too_many_connections "
    "too_many_sessions"
)
_DICTIONARY_HINT: Final = (
    "Its engine lacks our current dictionary: save `slackwater fix dictionary` to a file, and in "
    "QuickFIX set DataDictionary to that"
)

log = logging.getLogger(__name__)


class Incidents:
    """The gateway's counts of FIX incidents, and its allowance of log lines for them."""

    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        self.rejects_sent = Counter(dict.fromkeys(_REJECT_KINDS.values(), 0))
        self.rejects_received = self.rejects_sent.copy()
        self.refused_logons = Counter(dict.fromkeys(_REFUSALS.split(), 0))
        self.garbled = 0
        self._loop = loop
        self._lines: Counter[tuple[str, str]] = Counter()  # by kind and party; "" is all parties
        self._left_out: Counter[str] = Counter()

    def export(self, metrics: Metrics) -> None:
        """Adds the counts to the process's metrics."""
        sent, received, refused = self.rejects_sent, self.rejects_received, self.refused_logons
        metrics.counter("fix_rejects_sent", "FIX Rejects that we sent.", lambda: sent, "kind")
        metrics.counter("fix_rejects_received", "FIX Rejects of ours.", lambda: received, "kind")
        metrics.counter("fix_refused_logons", "FIX logons refused.", lambda: refused, "reason")
        metrics.counter("fix_garbled", "Garbled FIX messages.", lambda: self.garbled)

    def log(self, kind: str, party: str, text: str, level: int = logging.WARNING) -> bool:
        """Logs a line if the allowance has room, and returns whether it did.

        `party` is a session's name or, before a logon, a host.
        """
        lines = self._lines
        if not lines:
            self._loop.call_later(_PERIOD_S, self._end_period)
        if lines[kind, party] >= LINES_FOR_EACH_PARTY or lines[kind, ""] >= LINES_FOR_ALL:
            self._left_out[kind] += 1
            return False
        lines.update([(kind, party), (kind, "")])
        log.log(level, "%s", text[:_MAX_LINE])
        return True

    def _end_period(self) -> None:
        if self._left_out:
            counts = ", ".join(f"{count} {kind}" for kind, count in sorted(self._left_out.items()))
            log.warning("FIX lines left out of the log in the last minute: %s", counts)
        self._lines.clear()
        self._left_out.clear()

    def reject_sent(self, name: str, peer: str, msg_type: str, body: str) -> None:
        """Records a Reject (3) or BusinessMessageReject (j) that we sent."""
        kind = _REJECT_KINDS[msg_type]
        self.rejects_sent[kind] += 1
        pairs = (part.partition("=") for part in body.split(SOH)[:-1])
        about = _describe({int(tag): value for tag, _, value in pairs})
        self.log("reject_sent", name, f"sent a FIX {kind} Reject to {name} at {peer}, of {about}")

    def reject_received(
        self, name: str, peer: str, msg_type: str, fields: Mapping[int, str]
    ) -> None:
        """Records a member's Reject (3) or BusinessMessageReject (j) of a message of ours."""
        kind = _REJECT_KINDS[msg_type]
        self.rejects_received[kind] += 1
        text = f"got a FIX {kind} Reject from {name} at {peer}, of {_describe(fields)}"
        if _tag_in(fields) in (*ADDED_TAGS, 18, 59):
            text += f". {_DICTIONARY_HINT}"
        self.log("reject_received", name, text)


def _tag_in(reject: Mapping[int, str]) -> int | None:
    tag = reject.get(371, "")
    return int(tag) if is_digits(tag) and len(tag) < 10 else None


def _describe(reject: Mapping[int, str]) -> str:
    """Says which message a Reject is of, and why."""
    text = f"message {reject.get(45, '?')[:20]} (35={reject.get(372, '?')[:16]})"
    if (tag := _tag_in(reject)) is not None:
        text += f", for {describe_tag(tag)}"
    codes = [f"{tag}={reject[tag][:8]}" for tag in (373, 380) if tag in reject]
    return f"{text}: {' '.join([repr(reject.get(58, '')[:_MAX_VALUE]), *codes])}"
