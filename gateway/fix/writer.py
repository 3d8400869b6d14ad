"""One connection's output, in order: messages as they are released, and replays from the store.

A replay goes a little at a time, and only while the member reads. The writer also follows how far
the member's machine has acknowledged, which decides what a logon with a reset must be sent again.
"""

import asyncio
import fcntl
import socket
import sys
import termios
import time
from collections import deque
from typing import Final

from slackwater.gateway.fix.member import Member
from slackwater.gateway.fix.session import Replay
from slackwater.gateway.fix.store import Store

MAX_REPLAYS: Final = 1_000  # a member that has more waiting is cut off

_MAX_MARKS: Final = 64  # when full, the newest is moved on


class Writer:
    """`drain` raises Damage or OSError if the store cannot be read."""

    def __init__(self, transport: asyncio.Transport, member: Member, store: Store) -> None:
        self.replays = 0
        self._transport = transport
        self._socket = transport.get_extra_info("socket")
        self._member = member
        self._store = store
        self._queue: deque[bytes | Replay | int] = deque()  # an int is a `FixSession.reach`
        self._queued_bytes = 0
        self._written_bytes = 0
        self._marks: deque[tuple[int, int]] = deque()  # bytes written, and the reach of those

    @property
    def is_empty(self) -> bool:
        """Whether the transport has everything."""
        return not self._queue

    @property
    def unread_bytes(self) -> int:
        """What is held in memory for the member."""
        return self._queued_bytes + self._transport.get_write_buffer_size()

    def add(self, output: list[bytes | Replay], reach: int) -> None:
        """Call `drain` next."""
        run: list[bytes] = []
        for item in output:
            if isinstance(item, bytes):
                run.append(item)
            else:
                self._add_run(run)
                self._queue.append(item)
                self.replays += 1
        self._add_run(run)
        self._queue.append(reach)

    def _add_run(self, run: list[bytes]) -> None:
        if run:
            data = b"".join(run)
            self._queue.append(data)
            self._queued_bytes += len(data)
            run.clear()

    def drain(self, may_replay: bool) -> None:
        """Writes up to the next replay, and if it may, one stretch of that."""
        queue = self._queue
        while queue:
            item = queue[0]
            if isinstance(item, bytes):
                self._queued_bytes -= len(item)
                self._write(item)
            elif isinstance(item, int):
                if len(self._marks) == _MAX_MARKS:
                    self._marks.pop()
                self._marks.append((self._written_bytes, item))
            elif may_replay and self._replay(item):
                may_replay = False
                self.replays -= 1
            else:
                return
            queue.popleft()

    def _replay(self, replay: Replay) -> bool:
        """Whether it is complete."""
        member = self._member
        stored, through = self._store.read(member.name, replay.next)
        self._write(member.session.replay(replay, stored, through, time.time_ns()))
        return replay.next > replay.last

    def _write(self, data: bytes) -> None:
        self._written_bytes += len(data)
        self._transport.write(data)

    def clear(self) -> None:
        """Nothing more is written, or taken as delivered."""
        self._queue.clear()
        self._marks.clear()
        self._queued_bytes = self.replays = 0

    def check_delivery(self) -> bool:
        """Tells the session what the member's machine has taken. Whether that is news."""
        if not self._marks or self._transport.is_closing():
            return False
        session, numbers = self._member.session, self._member.standing.numbers
        before = numbers.delivered
        waiting = self._transport.get_write_buffer_size() + _unacknowledged(self._socket)
        while self._marks and self._marks[0][0] <= self._written_bytes - waiting:
            session.confirm(self._marks.popleft()[1])
        return before < min(numbers.delivered, numbers.last_report)


def _unacknowledged(connection: socket.socket) -> int:
    """Bytes that the system has yet to hear of from the far end; 0 where it will not say."""
    try:
        answer = fcntl.ioctl(connection.fileno(), termios.TIOCOUTQ, bytes(4))
    except (OSError, ValueError):
        return 0
    return int.from_bytes(answer, sys.byteorder)
