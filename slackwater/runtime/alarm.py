"""A timer finer than uvloop's, which round to milliseconds. Not part of the public library."""
# Compiled with mypyc.

import asyncio
import ctypes
import os
import selectors
import struct
import time
from collections.abc import Callable
from typing import Final

import uvloop

from slackwater.times import MILLISECOND, SECOND

_LIBC: Final = ctypes.PyDLL(None, use_errno=True)  # the calls are too short to give up the GIL
_HAS_TIMERFD: Final = hasattr(_LIBC, "timerfd_create")
_ONE_SHOT: Final = struct.Struct("llll").pack


def punctual_loop() -> asyncio.AbstractEventLoop:
    """Returns the quickest event loop on which an `Alarm` is good to the microsecond."""
    if _HAS_TIMERFD:
        return uvloop.new_event_loop()
    return asyncio.SelectorEventLoop(selectors.SelectSelector())


class Alarm:
    """A one-shot timer that is never early. It uses a timerfd where the system has them."""

    def __init__(self, loop: asyncio.AbstractEventLoop, callback: Callable[[], None]) -> None:
        self._loop = loop
        self._on_alarm = callback
        self._coarse: asyncio.TimerHandle | None = None
        self._descriptor = -1
        if _HAS_TIMERFD:
            flags = os.O_NONBLOCK | os.O_CLOEXEC
            self._descriptor = _LIBC.timerfd_create(time.CLOCK_MONOTONIC, flags)
        if self._descriptor >= 0:
            self._set_time = _LIBC.timerfd_settime
            loop.add_reader(self._descriptor, self._expired)

    def set(self, delay_ns: int) -> None:
        """Schedules the callback after this delay, in place of any earlier setting."""
        if self._descriptor >= 0:
            seconds, nanoseconds = divmod(max(delay_ns, 1), SECOND)
            self._set_time(self._descriptor, 0, _ONE_SHOT(0, 0, seconds, nanoseconds), None)
            return
        if self._coarse:
            self._coarse.cancel()
        rounding_ns = MILLISECOND if isinstance(self._loop, uvloop.Loop) else 0
        self._coarse = self._loop.call_later((delay_ns + rounding_ns) / SECOND, self._on_alarm)

    def close(self) -> None:
        """Cancels the callback, and frees the timer."""
        if self._coarse:
            self._coarse.cancel()
        if self._descriptor >= 0:
            self._loop.remove_reader(self._descriptor)
            os.close(self._descriptor)
            self._descriptor = -1

    def _expired(self) -> None:
        try:
            os.read(self._descriptor, 8)
        except BlockingIOError:
            return  # it was set again after it expired
        self._on_alarm()
