"""Routing, 11.230(b), simulated: an away venue fills at once whatever it quotes."""
# Compiled with mypyc.

from slackwater.events import Routed
from slackwater.shards.book.market import BookSide, VenueSide
from slackwater.shards.book.order import NO_LIMIT, OpenOrder
from slackwater.shards.book.order_book import OrderBook
from slackwater.shards.rules.matching import ENTERING, block_of, take
from slackwater.shards.rules.pricing import effective_limit_within


def take_and_route(book: OrderBook, side: BookSide, order: OpenOrder) -> None:
    """Trades a routable order price by price: our book up to the away offer, then the venues."""
    contra = side.contra
    block = block_of(book, order)
    furthest = effective_limit_within(book, side, order.instructions, order.limit, NO_LIMIT)
    while order.leaves_qty:
        offer = -contra.away
        effective_limit = effective_limit_within(book, side, order.instructions, order.limit, offer)
        take(book, side, order, effective_limit, ENTERING, block)
        if offer > furthest:
            break
        for quoted in sorted(book.venues_at(contra, contra.away), key=_largest_first):
            if order.leaves_qty:
                _route(book, order, quoted)
        book.find_away(contra)
        if order.leaves_qty and book.pilot_group == 3:  # 11.340(d)(4)(A): Trade-at is now satisfied
            take(book, side, order, effective_limit, ENTERING, block)
    book.form_nbbo()


def _largest_first(quoted: VenueSide) -> tuple[int, str]:
    return -quoted.shares, quoted.venue


def _route(book: OrderBook, order: OpenOrder, quoted: VenueSide) -> None:
    shares = min(order.leaves_qty, quoted.shares)
    quoted.shares -= shares
    context, price = book.context, abs(quoted.price)
    fill = Routed(book.symbol, context.time, order.id, order.user, quoted.venue, price, shares)
    context.accounts.report_routed(context.events, order, fill)
    book.reduce(order, shares, False)
