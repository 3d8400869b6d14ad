"""The counts and latencies of a load test."""
# Compiled with mypyc.

from bisect import bisect_right
from collections.abc import Sequence
from typing import Any, Final

from hdrh.histogram import HdrHistogram  # type: ignore[import-untyped]
from mypy_extensions import i64

from slackwater.events import CancelRejected, Rejected
from slackwater.records.decoder import output_of
from slackwater.records.layouts import ACCEPTED, GENERAL, TRADE
from slackwater.records.reader import RecordReader
from slackwater.times import MICROSECOND, SECOND

_LONGEST_US: Final = 3_600_000_000
_PERCENTILES: Final = {"p50_us": 50, "p99_us": 99, "p999_us": 99.9, "max_us": 100}


class LoadStats:
    """What a run has sent and had answered.

    Times count from the start of the run. A message's latency counts only once it is answered.
    """

    def __init__(self) -> None:
        self.sent = 0
        self.answered = 0
        self.accepted: i64 = 0
        self.trades: i64 = 0
        self.rejected = 0
        self.elapsed_ns = 0
        self._latencies_us = HdrHistogram(1, _LONGEST_US, 3)

    def count(self, events: bytes) -> None:
        """Counts the events of a frame. Both sides hear of a trade, and it counts for the buyer."""
        event = RecordReader(events)
        while event.next():
            if event.type == ACCEPTED:
                self.accepted += 1
            elif event.type == TRADE:
                if event.user_at != event.id_at:
                    self.trades += 1
            elif event.type == GENERAL and type(output_of(event)) in (Rejected, CancelRejected):
                self.rejected += 1

    def record(self, planned_ns: Sequence[int], now_ns: int) -> None:
        """Records the latencies of messages that were answered together.

        To keep this cheap, latencies within 1% of each other are all recorded as the longest.
        """
        done = 0
        while done < len(planned_ns):
            latency_ns = now_ns - planned_ns[done]
            end = bisect_right(planned_ns, planned_ns[done] + latency_ns // 100, done + 1)
            latency_us = min(-(-latency_ns // MICROSECOND), _LONGEST_US)
            self._latencies_us.record_value(latency_us, end - done)
            done = end
        self.answered += done
        self.elapsed_ns = max(self.elapsed_ns, now_ns)

    def figures(self) -> dict[str, Any]:
        """Returns the figures that `slackwater load --json` prints."""
        seconds = self.elapsed_ns / SECOND
        found = self._latencies_us.get_percentile_to_value_dict(list(_PERCENTILES.values()))
        return {
            "sent": self.sent,
            "answered": self.answered,
            "seconds": round(seconds, 3),
            "per_second": round(self.answered / seconds, 1) if seconds else 0,
            **{name: found.get(percentile) for name, percentile in _PERCENTILES.items()},
            "trades": self.trades,
            "rejected": self.rejected,
        }


def latency_text(microseconds: float | None) -> str:
    """Formats a latency in µs or ms, or "-" for none."""
    if microseconds is None:
        return "-"
    return f"{microseconds:,.0f} µs" if microseconds < 10_000 else f"{microseconds / 1000:,.1f} ms"
