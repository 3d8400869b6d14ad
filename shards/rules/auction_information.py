"""What an auction would do now, 11.350, as it is published each second.

Orders are read again only if they have changed, and prices are chosen again only if the orders or
the quote have. A quiet auction costs one event a second.
"""
# Compiled with mypyc.

from typing import Any, Final

from slackwater import events
from slackwater.shards.book.order import BUY, NO_LIMIT
from slackwater.shards.book.order_book import OrderBook
from slackwater.shards.publishing import report_publicly
from slackwater.shards.rules.auction_book import Clearing, Interest, resting_parts, waiting_parts
from slackwater.shards.rules.auction_orders import range_of
from slackwater.shards.rules.auction_prices import collar, held_within
from slackwater.shards.state import Suspension

_Auction: Final[Any] = events.Auction


class _Cache:
    """A book's interest and clearings, each beside all that it was worked out from."""

    def __init__(self) -> None:
        self._interests: dict[bool, tuple[object, Interest]] = {}
        self._clearings: dict[bool, tuple[object, Clearing]] = {}

    def clearing(
        self, book: OrderBook, kind: str, with_resting: bool, lower: int, upper: int, tie: int
    ) -> Clearing:
        orders = _state_of_orders(book, kind, with_resting)
        known = self._interests.get(with_resting)
        if known is None or known[0] != orders:
            parts = waiting_parts(book, kind) + (resting_parts(book, kind) if with_resting else [])
            known = self._interests[with_resting] = (orders, Interest(book, kind, parts))
        short_test = book.bids.best if book.short_restricted else 0
        terms = (orders, lower, upper, tie, short_test)
        chosen = self._clearings.get(with_resting)
        if chosen is None or chosen[0] != terms:
            clearing = known[1].clear(book, lower, upper, tie)
            chosen = self._clearings[with_resting] = (terms, clearing)
        return chosen[1]


def _state_of_orders(book: OrderBook, kind: str, with_resting: bool) -> object:
    """Returns a value that changes whenever an auction's interest may have."""
    state: list[object] = [kind, book.queue_changes, book.pilot_group, book.half_penny]
    suspension = book.suspension
    if suspension is not None:
        state += [suspension.first_seq, suspension.closes, book.context.phase]
    if with_resting:
        for side in (book.bids, book.asks):
            state.append(side.displayed.changes)
            state.append((side.hidden.changes, side.best) if side.hidden.count else None)
    return state


def _cache_of(book: OrderBook) -> _Cache:
    if book.auction_cache is None:
        book.auction_cache = _Cache()
    cache: _Cache = book.auction_cache
    return cache


def reopening_kind(suspension: Suspension) -> str:
    return "volatility" if suspension.band else "halt"


def reopening_clearing(book: OrderBook, suspension: Suspension) -> Clearing:
    """Returns a reopening's price over all ticks, nearest the last sale or the previous close."""
    book.refresh_nbbo()
    kind = reopening_kind(suspension)
    return _cache_of(book).clearing(book, kind, True, 0, 0, book.reference_price())


def inform_of_reopening(book: OrderBook, suspension: Suspension, clearing: Clearing) -> None:
    lower, upper = suspension.lower_collar, suspension.upper_collar
    paired, imbalance, side, reference = _at_reference(clearing, lower, upper)
    price = clearing.published_price()
    event = _Auction(
        book.symbol, book.context.time, reopening_kind(suspension), paired, imbalance, side,
        reference, price, price, suspension.band, lower, upper,
        suspension.extensions, suspension.scheduled_ns,
    )  # fmt: skip
    report_publicly(book, event)


def inform_of_scheduled(book: OrderBook, kind: str, scheduled_ns: int) -> None:
    """Publishes the information of an opening or a closing auction."""
    book.refresh_nbbo()
    low, high, tie_breaker = range_of(book)
    lower, upper = collar(book, low, high, tie_breaker)
    cache = _cache_of(book)
    own = cache.clearing(book, kind, False, 0, 0, tie_breaker)
    whole = cache.clearing(book, kind, True, lower, upper, tie_breaker)
    paired, imbalance, side, reference = _at_reference(own, low, high)
    event = _Auction(
        book.symbol, book.context.time, kind, paired, imbalance, side,
        reference, whole.published_price(), own.published_price(), tie_breaker, lower, upper,
        0, scheduled_ns,
    )  # fmt: skip
    report_publicly(book, event)


def _at_reference(clearing: Clearing, low: int, high: int) -> tuple[int, int, str | None, int]:
    """Holds a price inside a range. Returns the shares paired and left there, their side, and it.

    Market orders that would be left press the price to an end of the range, or to 0 with no end.
    """
    if not clearing.market_left:
        reference = counted_at = held_within(clearing.price, low, high)
    elif clearing.market_left == BUY:
        reference, counted_at = high, high or NO_LIMIT
    else:
        reference = counted_at = low
    buys, sells = clearing.buys.shares_at(counted_at), clearing.sells.shares_at(counted_at)
    side = "buy" if buys > sells else "sell" if sells > buys else None
    return min(buys, sells), abs(buys - sells), side, reference
