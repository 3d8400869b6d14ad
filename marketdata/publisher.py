"""Sends the core's output to the native feed, UDP, gap fill and the recordings.

Each of them keeps its own position, a number in the core's stream, so a replay sends nothing twice.
"""
# Compiled with mypyc.

import logging
import time
from typing import Final

from slackwater import feedframes
from slackwater.cores import State
from slackwater.errors import InputError
from slackwater.marketdata.core import MarketData
from slackwater.marketdata.iex.gapfill import GapFill, UdpGapFill
from slackwater.marketdata.iex.recording import Recording
from slackwater.marketdata.iex.transport import HEARTBEAT_S, session_of
from slackwater.marketdata.iex.udp import Sender
from slackwater.marketdata.native_feed import NativeFeed
from slackwater.runtime.process import Process, address, listen

_MAX_SYMBOL_WARNINGS: Final = 10

log = logging.getLogger(__name__)


class LivePublisher:
    """The `Publisher` of the running process: the core, with its sockets and recordings."""

    def __init__(self, process: Process) -> None:
        config, feeds, ports = process.config, process.config.feeds, process.config.ports
        self.core = core = MarketData(feeds)
        self.session = 0
        self.is_current = False
        self._on_wall = config.clock == "wall"
        self._has_been_current = False
        self.recordings: list[Recording] = []
        self._record_in = process.folder.path / feeds.record if feeds.record else None
        self._warnings = 0
        self._native_heartbeat_s = 0.0
        at_once = not config.replication
        feed_port = listen(config.host, ports.feed, "the native feed", at_once)
        self.native = NativeFeed(feed_port, core, config, process.folder)
        gap_fill_port = listen(feeds.gap_fill_host, ports.gap_fill, "gap fill", at_once)
        channels = [core.tops, core.deep, core.deep_plus]
        self.gap_fill = GapFill(gap_fill_port, config.limits, channels, self.now_ns)
        # No two clusters hold the same TCP port, so UDP ports of the same numbers keep them apart.
        tops = [f"127.0.0.1:{ports.feed}"] if feeds.tops is None else feeds.tops
        deep = [f"127.0.0.1:{ports.gap_fill}"] if feeds.deep is None else feeds.deep
        self.senders = {
            "tops": Sender(core.tops, tops, feeds),
            "deep": Sender(core.deep, deep, feeds),
        }
        deep_plus = feeds.deep_plus or []
        if feeds.deep_plus is not None or config.settings.get("deep_plus"):
            self.senders["deep_plus"] = Sender(core.deep_plus, deep_plus, feeds)
        # Where a feed goes to the gap fill port's number, its receiver has to bind that.
        is_taken = any(each.endswith(f":{ports.gap_fill}") for each in (*tops, *deep, *deep_plus))
        udp_port = ports.gap_fill_udp or (ports.native if is_taken else ports.gap_fill)
        self.udp_address = address(feeds.gap_fill_host, udp_port)
        self.udp_gap_fill: UdpGapFill | None = None
        try:
            self.udp_gap_fill = UdpGapFill(self.gap_fill, feeds.gap_fill_host, udp_port)
        except OSError as error:
            cause = f"cannot listen on UDP {self.udp_address} for gap fill: {error.strerror}"
            if ports.gap_fill_udp:
                raise InputError(cause) from None
            log.warning("%s; set `gap_fill_udp` under [ports] to have it", cause)

    def now_ns(self) -> int:
        """Returns the send time to put in a segment."""
        return max(time.time_ns(), self.core.time_ns) if self._on_wall else self.core.time_ns

    def follow(self, stream: str) -> None:
        """Names the stream that comes next. A different one restarts every feed and connection."""
        if self.session and stream == self.native.stream:
            return
        self._end_recordings()
        self.core.restart(None)
        self.native.stream = stream
        self.session = self.gap_fill.session = session_of(stream)
        self._has_been_current = False
        for server in (self.native, self.gap_fill):
            server.disconnect_all("new_stream", "the exchange has been reset or replaced")
        if folder := self._record_in:
            self.recordings = [
                Recording(folder / f"{name}.pcap", sender.channel, self.session)
                for name, sender in self.senders.items()
            ]

    def restart(self, state: State | None) -> None:
        """Goes back to a snapshot, or with None to the start of the stream."""
        self.is_current = self.native.is_current = self.gap_fill.is_current = False
        self.core.restart(state)

    def publish(self, items: bytes, time_ns: int, replayed: bool) -> None:
        """Applies one batch. The first that is not replayed starts live publishing."""
        if not (replayed or self.is_current):
            self.become_current()
        self.core.publish(items, time_ns, replayed)

    def become_current(self) -> None:
        """Starts live publishing, once the replay is over.

        A new process cannot know what the last one sent, so UDP goes on from here and a heartbeat
        shows the gap. Only the system events that open a stream are sent whatever their age.
        """
        self.is_current = self.native.is_current = self.gap_fill.is_current = True
        for sender in self.senders.values():
            if self._has_been_current:
                sender.next = min(sender.next, sender.channel.next)
            else:
                sender.next = sender.channel.next if self.core.market.books else 1
        self._has_been_current = True
        for recording in self.recordings:
            recording.caught_up()
        self.flush()
        self.gap_fill.serve_all()
        self.heartbeat()

    def flush(self) -> None:
        """Sends what the batches since the last flush gave."""
        self.core.flush()
        if self.is_current:
            send_ns, now_s = self.now_ns(), time.monotonic()
            for sender in self.senders.values():
                sender.flush(self.session, send_ns, now_s)
            self.native.serve_all()
        for recording in self.recordings:
            recording.write_if_due()

    def snapshot(self) -> State:
        """Returns the core's state for a checkpoint.

        The recordings are written first, since what came before a checkpoint is never replayed.
        """
        self._record()
        return self.core.snapshot()

    def heartbeat(self) -> None:
        """Sends the heartbeats that are due and writes the recordings.

        Call a few times a second.
        """
        now_s = time.monotonic()
        if now_s - self._native_heartbeat_s >= feedframes.HEARTBEAT_S / 2:
            self._native_heartbeat_s = now_s
            self.native.heartbeat()
        for sender in self.senders.values():
            if self.is_current and now_s - sender.last_sent_s >= HEARTBEAT_S:
                sender.heartbeat(self.session, self.now_ns(), now_s)
        self._record()
        for symbol in self.core.translator.left_off[self._warnings : _MAX_SYMBOL_WARNINGS]:
            self._warnings += 1
            log.warning("%s does not fit in 8 bytes, and is left off TOPS and DEEP", symbol)

    def _record(self) -> None:
        for recording in self.recordings:
            recording.write()

    def _end_recordings(self) -> None:
        self._record()
        for recording in self.recordings:
            recording.close()

    def close(self) -> None:
        """Ends every connection and recording."""
        self._end_recordings()
        self.native.close()
        self.gap_fill.close()
        if self.udp_gap_fill:
            self.udp_gap_fill.close()
        for sender in self.senders.values():
            sender.close()
