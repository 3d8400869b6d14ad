"""The wall clock as the exchange keeps it: the host's, less its jumps.

Exchange time never goes back, so a host clock that is wrong for a moment would move it for good,
and end every order's day. So time passes by a steady clock, which nobody can set, and the host's
clock is followed only where it is plausible.
"""
# Compiled with mypyc.

import logging
from collections.abc import Iterable
from datetime import timedelta
from typing import Final

from slackwater.errors import InputError
from slackwater.messages import Flush
from slackwater.records.decoder import decode_messages
from slackwater.sequencer.state import Batch
from slackwater.times import HOUR, MINUTE, SECOND, format_time

SMALL_STEP_NS: Final = SECOND  # followed at once
HOLD_NS: Final = 30 * SECOND  # a larger step forward is followed once it has lasted this long
MAX_JUMP_NS: Final = 30 * 24 * HOUR  # and one beyond this only if it is asked for
WATCH_NS: Final = 5 * SECOND  # a start watches the host's clock for this long,
UNWATCHED_GAP_NS: Final = MINUTE  # unless that is this near to the folder's time

_SLEW: Final = 100  # while ahead of the host, exchange time runs slow by one part in this many
_FLAG: Final = "--allow-time-jump"

log = logging.getLogger(__name__)


class WallClock:
    """Turns readings of the host's clock and of a steady one into a time that never goes back.

    Until `start` it only counts steady time, which is all that a gateway on tape time needs.

    Attributes:
        now_ns: The result of the last `read`.
        lead_ns: How far the host's clock is ahead of that, once started.
        refusals: How many times the host's clock has jumped and not been followed.
    """

    def __init__(self) -> None:
        self.now_ns = self.lead_ns = self.refusals = 0
        self._is_started = self._is_apart = False
        self._host_ns = self._steady_ns = 0
        self._stepped_ns = 0  # the steady time of the host's last jump, or of the first reading

    def read(self, host_ns: int, steady_ns: int) -> int:
        """Returns the time. The steady clock should count the time that a machine is suspended."""
        if not self.now_ns:
            self.now_ns = self._host_ns = host_ns
            self._steady_ns = self._stepped_ns = steady_ns
        elapsed_ns = steady_ns - self._steady_ns
        if abs(host_ns - self._host_ns - elapsed_ns) > SMALL_STEP_NS:
            self._stepped_ns = steady_ns
        self._host_ns, self._steady_ns = host_ns, steady_ns
        self.now_ns += elapsed_ns
        if self._is_started:
            self._follow(elapsed_ns)
        return self.now_ns

    def _follow(self, elapsed_ns: int) -> None:
        lead_ns = self._host_ns - self.now_ns
        if lead_ns <= SMALL_STEP_NS:
            self.now_ns += max(lead_ns, -(elapsed_ns // _SLEW))
        elif lead_ns <= MAX_JUMP_NS and self._has_held(HOLD_NS):
            log.warning("the host's clock has held, so exchange time jumps %s", _span(lead_ns))
            self.now_ns += lead_ns
        self.lead_ns = self._host_ns - self.now_ns
        if (abs(self.lead_ns) > SMALL_STEP_NS) != self._is_apart:
            self._is_apart = not self._is_apart
            self.refusals += self._is_apart
            log.warning("%s", self.trouble or "exchange time agrees with the host's clock again")

    def _has_held(self, duration_ns: int) -> bool:
        return self._steady_ns - self._stepped_ns >= duration_ns

    @property
    def trouble(self) -> str:
        """What is wrong with the host's clock and what follows from it, or "" if nothing is."""
        lead_ns = self.lead_ns
        if abs(lead_ns) <= SMALL_STEP_NS:
            return ""
        if lead_ns < 0:
            return (
                f"the host's clock is {_span(-lead_ns)} behind exchange time, which cannot go back"
            )
        ahead = f"the host's clock is {_span(lead_ns)} ahead of exchange time"
        if lead_ns <= MAX_JUMP_NS:
            return f"{ahead}, which follows if that lasts {HOLD_NS // SECOND} s"
        return f"{ahead}: set it right, or restart with {_FLAG}"

    def can_start(self, folder_ns: int) -> bool:
        """Whether the host's clock has been watched enough to go on from a folder's last time."""
        is_near = not folder_ns or abs(self._host_ns - folder_ns) <= UNWATCHED_GAP_NS
        return is_near or self._has_held(WATCH_NS)

    def check_jump(self, folder_ns: int) -> None:
        """Raises InputError if the host's clock is too far past a folder's last time."""
        if folder_ns and self._host_ns - folder_ns > MAX_JUMP_NS:
            raise InputError(
                f"the host's clock is at {_moment(self._host_ns)}, which is "
                f"{_span(self._host_ns - folder_ns)} after this folder's last time: "
                f"set it right, or pass {_FLAG} to move exchange time there for good"
            )

    def start(self, folder_ns: int, margin_ns: int = 0) -> None:
        """Begins to follow the host's clock, at least `margin_ns` after a folder's last time."""
        self.now_ns = max(self._host_ns, folder_ns + margin_ns)
        if folder_ns and self.now_ns - folder_ns > UNWATCHED_GAP_NS:
            log.info("exchange time moves from %s to %s", _moment(folder_ns), _moment(self.now_ns))
        self._is_started = True
        self._follow(0)


class RealClock:
    """The time for FIX sessions: the host's, less its brief jumps. Read it often.

    Unlike exchange time it can go back, to agree with members once the host's clock is set right.
    A jump is followed when it has lasted `HOLD_NS`, or longer than the setting before it did. So a
    start during a brief jump is soon put right.
    """

    def __init__(self, host_ns: int, steady_ns: int) -> None:
        self._offset_ns = self._host_offset_ns = host_ns - steady_ns
        self._began_ns = self._stepped_ns = steady_ns
        self._lasted_ns = 0

    def read(self, host_ns: int, steady_ns: int) -> int:
        """Returns the time, given readings of the host's clock and of a steady one."""
        offset_ns = host_ns - steady_ns
        if abs(offset_ns - self._host_offset_ns) > SMALL_STEP_NS:
            self._stepped_ns = steady_ns
        self._host_offset_ns = offset_ns
        jump_ns = offset_ns - self._offset_ns
        if abs(jump_ns) > SMALL_STEP_NS:
            if steady_ns - self._stepped_ns <= min(HOLD_NS, self._lasted_ns):
                return steady_ns + self._offset_ns
            log.warning("the host's clock has held, so FIX time jumps %+d s", jump_ns / SECOND)
            self._began_ns = self._stepped_ns
        self._offset_ns, self._lasted_ns = offset_ns, steady_ns - self._began_ns
        return host_ns


def tape_folder_error(folder_ns: int) -> InputError:
    """Returns the refusal to run a folder of the tape clock on the wall clock."""
    return InputError(
        f"this folder is on the tape clock, at {_moment(folder_ns)}: pass --clock tape, "
        f"or {_FLAG} to put it on the wall clock, whose time it then cannot go back from"
    )


def infer_clock(batches: Iterable[Batch]) -> str:
    """Returns the clock of a journal that does not record it, given its last few batches.

    On tape time only a message moves the clock: to its own time, or further if it is a `Flush`.
    The first batch, unless it opens the journal, only tells the time that the next began at.
    """
    reached_ns: int | None = None
    for batch in batches:
        if batch.number == 1:
            reached_ns = 0
        messages = decode_messages(batch.messages)
        if reached_ns is not None and Flush not in map(type, messages):
            reached_ns = max([reached_ns, *[message.time for message in messages]])
            if batch.time_ns > reached_ns:
                return "wall"
        reached_ns = batch.time_ns
    return "tape"


def _span(duration_ns: int) -> str:
    return str(timedelta(seconds=round(duration_ns / SECOND)))


def _moment(time_ns: int) -> str:
    text = format_time(time_ns)
    return text[:19] + text[29:]
