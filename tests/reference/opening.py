"""The opening match, 11.231, by trying every price."""

from tests.reference import auctions, limits, pricing
from tests.reference.entry import enter
from tests.reference.ladder import BUY, SELL, SIDES, at_or_past, best, halfway, least, past
from tests.reference.orders import Part, is_displayed, is_peg
from tests.reference.settling import settle
from tests.reference.single_price import Interest, willing


def _queued_interest(book, market, order):
    if is_peg(order.instructions):
        price = pricing.hidden_price(book, market, order)
    else:
        price = pricing.above_the_bid(book, market, order, pricing.limit_of(book, order))
    shown = (
        min(order.leaves_qty, order.instructions.max_floor or order.leaves_qty)
        if is_displayed(order.instructions)
        else 0
    )
    yield Interest(order, True, shown, price, order.arrival)
    yield Interest(order, False, order.leaves_qty - shown, price, order.arrival)


def _resting_interest(book, market, order):
    """11.231(a)(1)(v) and (vi)."""
    side = order.side
    for part in order.parts:
        price = part.price
        if not part.displayed:
            price = book.ladder.bounded(side, pricing.limit_of(book, order), market.nbbo[-side])
            if book.settings.non_displayed_sliding == "midpoint":
                price = least(side, (price, market.midpoint(side)))
            price = pricing.above_the_bid(book, market, order, price)
        yield Interest(order, part.displayed, part.qty, price, part.priority_seq, part)


def _ranked(book, market, side):
    found = []
    for order in book.orders:
        left_out = order.minimum or order.instructions.retail or pricing.sits_out(market, order)
        if order.side == side and not left_out and order.instructions.tif != "close":
            found += (_queued_interest if order.queued else _resting_interest)(book, market, order)
    return sorted((i for i in found if i.qty and i.price), key=Part.priority)


def _volume(ranked, price):
    return min(sum(each.qty for each in willing(ranked[side], price)) for side in SIDES)


def _best_unfilled(interests, volume):
    for each in interests:
        volume -= each.qty
        if volume < 0:
            return each.price
    return None


def _price(book, market, ranked):
    """The opening price, or None if no shares would trade."""
    away = market.away
    if past(BUY, away[BUY], away[SELL]) or not (ranked[BUY] and ranked[SELL]):
        return None
    if None in away.values() and (reference := pricing.collar_reference(book, market)):
        ladder = book.ladder
        low = ladder.rounded(SELL, best(BUY, (1, away[BUY], book.band[SELL])))
        high = ladder.rounded(BUY, best(SELL, (away[SELL], book.band[BUY])))
        price = max(low, ladder.bounded(BUY, None, reference, high))
        return None if past(BUY, price, high) else price
    low = best(BUY, (ranked[SELL][0].price, away[BUY], book.band[SELL]))
    high = best(SELL, (ranked[BUY][0].price, away[SELL], book.band[BUY]))
    prices = set(book.ladder.between(low, high))
    midpoint = None if market.crossed else market.midpoint(BUY)
    if midpoint is not None and low <= midpoint <= high:
        prices.add(midpoint)
    if not prices:
        return None

    most = max(_volume(ranked, price) for price in prices)
    prices = sorted(price for price in prices if _volume(ranked, price) == most)
    buy, sell = (_best_unfilled(ranked[side], most) for side in SIDES)
    fair = [price for price in prices if not past(BUY, buy, price) and not past(SELL, sell, price)]
    if not fair:
        return prices[-1] if past(BUY, buy, prices[-1]) else prices[0]
    reference = pricing.collar_reference(book, market) or halfway(BUY, away[BUY], away[SELL]) or 0
    return min(fair, key=lambda price: (abs(price - reference), price))


def _pair_off(book, ones, others, price, conditions):
    for one in ones:
        for other in others:
            if qty := min(one.qty, other.qty):
                codes = {}
                for each in (one, other):
                    each.qty -= qty
                    if each.resting:
                        each.resting.qty -= qty
                    codes[each.order] = "XD" if each.resting and each.displayed else "X"
                book.trade(one.order, other.order, price, qty, None, conditions, codes)


def _match(book):
    market = book.refresh_nbbo()
    ranked = {side: _ranked(book, market, side) for side in SIDES}
    price = _price(book, market, ranked)
    if price is None:
        return
    if auctions.would_trade(book, market, ranked, price):
        limits.restart(book, price)
    at_once = {side: willing(ranked[side], price) for side in SIDES}
    _pair_off(book, at_once[BUY], at_once[SELL], price, ())
    for side in SIDES:
        pegs = [
            each
            for each in sorted(ranked[side], key=lambda each: each.priority_seq)
            if at_or_past(side, pricing.discretionary_price(book, market, each.order), price)
        ]
        _pair_off(book, at_once[-side], pegs, price, ("discretion",))


def _settle_with_sales(book):
    limits.review(book)
    settle(book)
    if book.has_new_sales:
        _settle_with_sales(book)


def release(book):
    """The waiting orders that have nothing more to wait for enter the book, oldest first."""
    _settle_with_sales(book)
    for order in book.by_arrival():
        if auctions.is_due(book, order, with_close=False):
            enter(book, order, order.may_route)
            _settle_with_sales(book)


def open_symbol(book):
    book.opening_due = False
    if book.listed:
        auctions.run(book, "open")
    else:
        _match(book)
    release(book)
