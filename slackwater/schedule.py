"""The trading day in New York time. Every date is a trading day, and it ends at midnight."""
# Compiled with mypyc.

from typing import Final, Literal

from slackwater.times import NEVER, at, day_of, next_midnight

PhaseName = Literal["closed", "pre_market", "regular", "post_market"]

_ENDINGS: Final[tuple[tuple[PhaseName, int, int], ...]] = (
    ("closed", 8, 0),
    ("pre_market", 9, 30),
    ("regular", 16, 0),
    ("post_market", 17, 0),
)


class TradingSession:
    """A phase of one day. It lasts up to, and not including, `end_ns`.

    `open_ns` and `close_ns` bound the day's regular session, whatever the phase. Both are NEVER on
    a day that has no open and no close: under `always`, and when the market is shut all day.
    """

    def __init__(
        self,
        phase: PhaseName,
        end_ns: int,
        day_end_ns: int,
        open_ns: int = NEVER,
        close_ns: int = NEVER,
    ) -> None:
        self.open_ns = open_ns
        self.close_ns = close_ns
        self.phase: PhaseName = phase
        self.end_ns = end_ns
        self.day_end_ns = day_end_ns


def session_at(time_ns: int, schedule: str) -> TradingSession:
    """The session in force at an instant. Under `always` the regular one lasts all day."""
    midnight_ns = next_midnight(time_ns)
    if schedule == "always":
        return TradingSession("regular", midnight_ns, midnight_ns)
    day = day_of(time_ns)
    open_ns, close_ns = at(day, 9, 30), at(day, 16, 0)
    for phase, hour, minute in _ENDINGS:
        end_ns = at(day, hour, minute)
        if time_ns < end_ns:
            return TradingSession(phase, end_ns, midnight_ns, open_ns, close_ns)
    return TradingSession("closed", midnight_ns, midnight_ns, open_ns, close_ns)
