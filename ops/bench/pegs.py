"""A book of pegs, and quotes that move the NBBO every time without making any of them trade."""

from collections.abc import Iterator
from itertools import count, cycle
from typing import Final

from slackwater.messages import Flush, Kind, Message, Order, Quote, Side
from slackwater.prices import CENT
from slackwater.times import MILLISECOND, SECOND, TAPE_START_NS

_SYMBOL: Final = "PEGS"
_BID_TICKS: Final = 10_000
_SPREAD_TICKS: Final = 4
_SWING_TICKS: Final = 5  # each way
_LIMIT_TICKS: Final = 50  # each way
# Sells that pegged to the midpoint would meet the buys there.
_PEGS: Final[tuple[tuple[Side, Kind], ...]] = (
    ("buy", "midpoint_peg"),
    ("buy", "discretionary_peg"),
    ("buy", "primary_peg"),
    ("sell", "primary_peg"),
    ("sell", "primary_peg"),
)


def resting_pegs(pegs: int, crossing: bool) -> Iterator[Message]:
    """Yields a quote and then this many pegs, of which every other one has a limit.

    Limits are spread over a dollar, so about half of them bind. With `crossing`, some lie where the
    quote moves, and start or stop binding as it does.
    """
    yield _quote(0, TAPE_START_NS)
    offsets = range(-_LIMIT_TICKS, _LIMIT_TICKS + 1)
    ticks = [t for t in offsets if crossing or abs(t) > _SWING_TICKS + _SPREAD_TICKS + 1]
    for number, (side, kind) in zip(range(pegs), cycle(_PEGS)):
        limit = (_BID_TICKS + ticks[number * 37 % len(ticks)]) * CENT if number % 2 else None
        yield Order(_SYMBOL, str(number), side, 100, limit, "fund", TAPE_START_NS, kind=kind)
    yield Flush()


def quote_changes() -> Iterator[Message]:
    """Returns endless quotes that move both sides a tick each millisecond, up and then down."""
    swing = [
        *range(_SWING_TICKS),
        *range(_SWING_TICKS, -_SWING_TICKS, -1),
        *range(-_SWING_TICKS, 0),
    ]
    return map(_quote, cycle(swing[1:] + swing[:1]), count(TAPE_START_NS + SECOND, MILLISECOND))


def _quote(ticks: int, time_ns: int) -> Quote:
    bid = (_BID_TICKS + ticks) * CENT
    return Quote(_SYMBOL, "XNGS", bid, 1000, bid + _SPREAD_TICKS * CENT, 1000, time_ns)
