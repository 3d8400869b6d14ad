"""Numbered links over a transport that may lose, repeat or reorder packets.

A sender keeps every frame since the last checkpoint and never waits. A receiver that sees a gap
asks for the rest again. Both queues are bounded because the gateway stops its intake when
checkpoints fall behind.
"""
# Compiled with mypyc.

from collections import deque
from collections.abc import Callable
from typing import Final

from slackwater.bus.frames import Frames, Rewind, encode

Send = Callable[[str, bytes], None]
"""Hands a packet for the named process to the transport, which may drop it."""

_PACKET_BYTES: Final = 256 << 10  # a packet closes once it holds this much


class Outbox:
    """The sending end of a link. It keeps its frames until a checkpoint makes them needless."""

    def __init__(self, send: Send, peer: str, epoch: int, first: int) -> None:
        self._send = send
        self._peer = peer
        self._epoch = epoch
        self._first = first
        self._frames: list[bytes] = []
        self._sent = 0

    def add(self, frame: bytes) -> None:
        """Queues the next batch's frame, which leaves with the next `flush`."""
        self._frames.append(frame)

    def flush(self) -> None:
        """Sends all that is ready, in as few packets as it fits."""
        frames = self._frames
        while self._sent < len(frames):
            start = end = self._sent
            size = 0
            while end < len(frames) and size < _PACKET_BYTES:
                size += len(frames[end])
                end += 1
            self._sent = end
            self._send(
                self._peer, encode(Frames(self._epoch, self._first + start, frames[start:end]))
            )

    def heartbeat(self) -> None:
        """Flushes, or else sends the next batch number, so that a lost last packet shows."""
        if self._sent < len(self._frames):
            self.flush()
        else:
            self._send(self._peer, encode(Frames(self._epoch, self._first + self._sent, [])))

    def rewind(self, first: int) -> None:
        """Sends again from batch `first`."""
        self._sent = max(0, min(self._sent, first - self._first))
        self.flush()

    def trim(self, checkpoint: int) -> None:
        """Forgets the frames up to this batch."""
        count = min(checkpoint + 1 - self._first, len(self._frames))
        if count > 0:
            del self._frames[:count]
            self._first += count
            self._sent = max(0, self._sent - count)


class Inbox:
    """The receiving end of a link.

    `frames` holds each batch's frame once, in order, until taken.
    """

    def __init__(self, send: Send, peer: str, epoch: int, first: int) -> None:
        self._send = send
        self._peer = peer
        self._epoch = epoch
        self._retry_heartbeats = 0  # until a gap may be reported again
        self.expected = first
        self.frames: deque[bytes] = deque()

    def receive(self, first: int, frames: list[bytes]) -> None:
        """Takes a packet's frames, or asks for those that should have come before."""
        known = self.expected - first
        if known < 0:
            if not self._retry_heartbeats:
                self._retry_heartbeats = 2
                self.ask()
        elif known < len(frames):
            self.frames.extend(frames[known:] if known else frames)
            self.expected = first + len(frames)
            self._retry_heartbeats = 0

    def ask(self) -> None:
        """Asks for everything that has not come."""
        self._send(self._peer, encode(Rewind(self._epoch, self.expected)))

    def heartbeat(self) -> None:
        """Counts down to asking again about a gap, since the last request may itself be lost."""
        self._retry_heartbeats = max(0, self._retry_heartbeats - 1)


class Links:
    """One process's links in one epoch, by the name of the process at the other end."""

    def __init__(
        self, send: Send, epoch: int, first: int, sources: list[str], targets: list[str]
    ) -> None:
        self.epoch = epoch
        self.inboxes = {peer: Inbox(send, peer, epoch, first) for peer in sources}
        self.outboxes = {peer: Outbox(send, peer, epoch, first) for peer in targets}

    def receive(self, peer: str, packet: Frames | Rewind) -> None:
        """Passes a packet to its link. One of another epoch, or with no link here, is ignored."""
        if packet.epoch != self.epoch:
            return
        if isinstance(packet, Frames):
            if peer in self.inboxes:
                self.inboxes[peer].receive(packet.first, packet.frames)
        elif peer in self.outboxes:
            self.outboxes[peer].rewind(packet.first)

    def flush(self) -> None:
        """Flushes every outbox, in the order of `targets`."""
        for outbox in self.outboxes.values():
            outbox.flush()

    def heartbeat(self) -> None:
        """Runs the heartbeat of every link. Call it a few times a second."""
        for inbox in self.inboxes.values():
            inbox.heartbeat()
        for outbox in self.outboxes.values():
            outbox.heartbeat()

    def trim(self, checkpoint: int) -> None:
        """Forgets the frames that a stored checkpoint has made needless."""
        for outbox in self.outboxes.values():
            outbox.trim(checkpoint)
