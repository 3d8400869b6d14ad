"""An auction's collar and price, 11.350. Nothing is changed."""

from dataclasses import dataclass

from slackwater.prices import CENT, DOLLAR
from tests.reference.ladder import BUY, SELL, SIDES, at_or_past, best, halfway, least
from tests.reference.orders import Part

ANY_PRICE = 10**15  # times its side, the price of a market order


@dataclass
class Interest(Part):
    """Shares as they rank in a single-price match."""

    resting: Part | None = None  # their part on the book, if they have one
    counts_at: int | None = None  # in the choice of an auction's price


def willing(interests, price):
    return [each for each in interests if at_or_past(each.order.side, each.price, price)]


def _too_wide(bid, ask):
    per_mille = 50 if bid + ask <= 50 * DOLLAR else 25 if bid + ask <= 100 * DOLLAR else 15
    return 1000 * (ask - bid) > per_mille * (bid + ask)


def price_range(book, market):
    """The end of the range that bounds each side, and the tie-breaker. All None with no price."""
    bid, ask = market.nbbo[BUY], market.nbbo[SELL]
    if bid and ask:
        if bid <= ask and not _too_wide(bid, ask):
            return {BUY: ask, SELL: bid}, halfway(BUY, bid, ask)
        bid = ask = None
    price = least(BUY, (best(BUY, (book.regular_sale or book.prev_close, bid)), ask))
    return dict.fromkeys(SIDES, price), price


def collar(book, ends, tie_breaker):
    if tie_breaker is None:
        return dict.fromkeys(SIDES)
    width = max(50 * CENT, tie_breaker // 10)
    return {side: book.ladder.rounded(side, max(1, ends[side] + side * width)) for side in SIDES}


def shares_at(interests, price):
    return sum(each.qty for each in interests if at_or_past(each.order.side, each.counts_at, price))


def _best_unfilled(interests, side, volume):
    for each in sorted(interests, key=lambda each: -side * each.counts_at):
        volume -= each.qty
        if volume < 0:
            return each.counts_at
    return None


def _candidates(book, ranked, bounds, tie_breaker):
    """The ticks next to an order's price, a bound or the tie-breaker. No other can be the best."""
    ladder, low, high = book.ladder, bounds[SELL] or 1, bounds[BUY] or ANY_PRICE - 1
    marks = {each.counts_at for side in SIDES for each in ranked[side]}
    marks |= {bounds[SELL], bounds[BUY], tie_breaker}
    prices = {tie_breaker or 0}
    for mark in marks - {ANY_PRICE, -ANY_PRICE, None}:
        prices |= {ladder.rounded(BUY, mark), ladder.rounded(SELL, mark)}
        if tie_breaker:  # with none, ties go to the lowest limit
            prices |= {ladder.behind(BUY, mark), ladder.behind(SELL, mark)}
    return [price for price in prices if low <= price <= high]


def _choose(book, ranked, bounds, tie_breaker):
    volumes = {
        price: min(shares_at(ranked[side], price) for side in SIDES)
        for price in _candidates(book, ranked, bounds, tie_breaker)
    }
    most = max(volumes.values(), default=0)
    buy, sell = (_best_unfilled(ranked[side], side, most) for side in SIDES)

    def merit(price):
        unfairness = max(0, (buy or 0) - price, price - (sell or ANY_PRICE))
        return unfairness, abs(price - (tie_breaker or 0)), price

    return min((price for price in volumes if volumes[price] == most), key=merit, default=None)


def clear(book, market, ranked, bounds, tie_breaker):
    """The price, and the interests less the short sales that had to be left out."""
    while True:
        price = _choose(book, ranked, bounds, tie_breaker)
        shorts = [each for each in ranked[SELL] if book.is_restricted(each.order)]
        is_endless = not bounds[BUY] and side_left_at_market(ranked, price) == BUY
        if not shorts or is_endless or not at_or_past(SELL, price, market.nbbo[BUY]):
            return price, ranked
        sells = [each for each in ranked[SELL] if each.order is not shorts[-1].order]
        ranked = {BUY: ranked[BUY], SELL: sells}


def side_left_at_market(ranked, price):
    """The side whose market orders would not all be filled at this price, or None."""
    for side in SIDES:
        if shares_at(ranked[side], side * ANY_PRICE) > shares_at(ranked[-side], price or 0):
            return side
    return None
