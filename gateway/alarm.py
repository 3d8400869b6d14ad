"""A timer fine enough for the speed bump. uvloop's own round to whole milliseconds."""

import asyncio
import ctypes
import os
import struct
import time
from collections.abc import Callable
from typing import Final

from slackwater.times import MILLISECOND, SECOND

_LIBC: Final = ctypes.PyDLL(None, use_errno=True)  # the calls are too short to give up the GIL
_ONE_SHOT: Final = struct.Struct("llll").pack


class Alarm:
    """Rings once, after the delay last set. It uses a timerfd where the system has them."""

    def __init__(self, loop: asyncio.AbstractEventLoop, ring: Callable[[], None]) -> None:
        self._loop = loop
        self._ring = ring
        self._coarse: asyncio.TimerHandle | None = None
        self._descriptor = -1
        if hasattr(_LIBC, "timerfd_create"):
            flags = os.O_NONBLOCK | os.O_CLOEXEC
            self._descriptor = _LIBC.timerfd_create(time.CLOCK_MONOTONIC, flags)
        if self._descriptor >= 0:
            self._set_time = _LIBC.timerfd_settime
            loop.add_reader(self._descriptor, self._expired)

    def set(self, delay_ns: int) -> None:
        """Replaces any earlier setting."""
        if self._descriptor >= 0:
            seconds, nanoseconds = divmod(max(delay_ns, 1), SECOND)
            self._set_time(self._descriptor, 0, _ONE_SHOT(0, 0, seconds, nanoseconds), None)
            return
        if self._coarse:
            self._coarse.cancel()
        self._coarse = self._loop.call_later((delay_ns + MILLISECOND) / SECOND, self._ring)

    def _expired(self) -> None:
        try:
            os.read(self._descriptor, 8)
        except BlockingIOError:
            return  # it was set again after it expired
        self._ring()
