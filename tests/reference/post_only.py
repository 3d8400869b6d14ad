"""What a Post Only order does between taking and resting, 11.190(b)(20) and (21)."""

from tests.reference import matching, pricing
from tests.reference.ladder import at_or_past


def _would_lock(book, market, order):
    side = order.side
    wanted = book.ladder.bounded(side, None, order.limit, *pricing.ceilings(book, market, side))
    wanted = pricing.above_the_bid(book, market, order, wanted)
    ours = market.displayed[-side] if order.posts_only else None
    return any(at_or_past(side, wanted, contra) for contra in (market.away[-side], ours))


def before_posting(book, market, order, priority_seq):
    """Steps 3 and 4. Returns the price at which to post any shares that are left."""
    if not order.instructions.post_only or not order.leaves_qty:
        return pricing.displayed_price(book, market, order)
    market = book.refresh_nbbo_again(market).without(order.parts)
    price = pricing.displayed_price(book, market, order)
    if order.instructions.post_only == "cancel" and _would_lock(book, market, order):
        book.cancel(order, "post_only")
    elif price is None:
        book.cancel(order, "unfilled")
    elif order.posts_only:
        active = matching.Active(order, market, priority_seq, "trade_now")
        matching.carry_out(book, active, matching.plan(book, active, price))
    return price
