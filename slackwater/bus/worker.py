"""What a shard, the signals and market data share on the bus, with no I/O.

A worker keeps nothing on disk. It asks the gateway for the last checkpoint and takes the stream
from there: when it starts, when the gateway has restarted, and when it is left behind by a newer
checkpoint. Its frames are the same each time, so the far end keeps whichever copy comes first.
"""
# Compiled with mypyc.

import logging
from abc import ABC, abstractmethod
from time import perf_counter_ns
from typing import Final

from slackwater.bus.frames import (
    GATEWAY,
    Frames,
    Hello,
    Inputs,
    Pulse,
    Rewind,
    Start,
    StrayPacket,
    WorkerOutput,
    decode_inputs,
    decode_packet,
    encode,
)
from slackwater.bus.links import Links, Send
from slackwater.cores import State
from slackwater.records.merging import join
from slackwater.records.reader import count_records
from slackwater.runtime.histogram import Histogram

_TURN_MESSAGES: Final = 2000  # after this many, output is flushed and the sockets get a turn

log = logging.getLogger(__name__)


class Worker(ABC):
    """A process that applies the gateway's batches in order: a shard, the signals or market data.

    `nonce` must differ from that of any earlier run of this process.
    """

    def __init__(self, send: Send, nonce: int) -> None:
        self.send = send
        self.links = Links(send, 0, 0, [], [])
        self.batch = 0  # the last one applied
        self.checkpoint = 0  # the last that the gateway is known to have stored
        self.head = 0  # how far the gateway was when we joined
        self.joined = False
        self.asking = True
        self.messages = 0
        self.pulses = 0  # the gateway's
        self.turns = Histogram()
        self._nonce = nonce
        self._next: Inputs | None = None

    @abstractmethod
    def restart(self, start: Start) -> tuple[list[str], list[str]]:
        """Loads `start.state`. Returns the processes, besides the gateway, to read and to write."""

    @abstractmethod
    def apply(self, inputs: Inputs) -> bool:
        """Applies batch `self.batch + 1` and calls `answer`, or returns False to wait for more."""

    def answer(self, next_timer_ns: int, events: bytes, state: State | None) -> None:
        """Queues the frame that every worker owes the gateway for every batch."""
        output = WorkerOutput(next_timer_ns, join([events]), state)
        self.links.outboxes[GATEWAY].add(encode(output))

    @property
    def caught_up(self) -> bool:
        """Whether the worker has applied every batch that existed when it joined."""
        return self.joined and self.batch >= self.head

    def backlog(self) -> int:
        """Returns how many batches have come from the gateway and are not yet applied."""
        inbox = self.links.inboxes.get(GATEWAY)
        return inbox.expected - 1 - self.batch if inbox else 0

    def receive(self, peer: str, data: bytes) -> None:
        """Takes one packet. Call `work` once those that are ready have been taken."""
        packet = decode_packet(data)
        if isinstance(packet, (Frames, Rewind)):
            self.links.receive(peer, packet)
        elif peer != GATEWAY:
            raise StrayPacket("only the gateway sends such a packet")
        elif isinstance(packet, Pulse):
            self.pulses += 1
            if packet.epoch == self.links.epoch and packet.checkpoint <= self.batch:
                self.checkpoint = packet.checkpoint
                self.links.trim(packet.checkpoint)
            elif not self.asking:
                self.asking = True
                self._nonce += 1
                self.send(GATEWAY, encode(Hello(self._nonce)))
        elif isinstance(packet, Start) and self.asking and packet.nonce == self._nonce:
            self.asking = False
            if packet.epoch != self.links.epoch or packet.batch > self.batch:
                self._join(packet)

    def _join(self, start: Start) -> None:
        log.info("joining the stream after batch %d", start.batch)
        sources, targets = self.restart(start)
        self.links = Links(
            self.send, start.epoch, start.batch + 1, [GATEWAY, *sources], [GATEWAY, *targets]
        )
        self.batch, self.head, self.joined, self._next = start.batch, start.head, True, None
        self.checkpoint = start.batch
        for inbox in self.links.inboxes.values():
            inbox.ask()

    def work(self) -> bool:
        """Applies what it can, for one turn. True if it should be called again without waiting."""
        if not self.joined:
            return False
        frames = self.links.inboxes[GATEWAY].frames
        done, began_ns = 0, perf_counter_ns()
        while done < _TURN_MESSAGES and (self._next or frames):
            inputs = self._next = self._next or decode_inputs(frames.popleft())
            if not self.apply(inputs):
                break
            self._next = None
            self.batch += 1
            count = count_records(inputs.records)
            self.messages += count
            done += count + 10
        if done:
            self.flush()
            self.turns.record(perf_counter_ns() - began_ns)
        return done >= _TURN_MESSAGES

    def flush(self) -> None:
        """Sends the frames of the turn that has just ended."""
        self.links.flush()

    def heartbeat(self) -> None:
        """Repeats what may have been lost. Call a few times a second, and more while `asking`."""
        if self.asking:
            self.send(GATEWAY, encode(Hello(self._nonce)))
        self.links.heartbeat()
