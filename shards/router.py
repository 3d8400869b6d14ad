"""Routing, 11.230(b), simulated: an away venue fills at once whatever it quotes."""
# Compiled with mypyc.

from slackwater.events import Routed
from slackwater.shards.book import Book
from slackwater.shards.market import Side, VenueSide
from slackwater.shards.matching import ENTERING
from slackwater.shards.order import NO_LIMIT, Order
from slackwater.shards.pricing import reach_within
from slackwater.shards.trading import block_of, take


def take_and_route(book: Book, side: Side, order: Order) -> None:
    """Price by price: our book up to the away offer, and then the venues that quote it."""
    contra = side.contra
    block = block_of(book, order)
    furthest = reach_within(book, side, order.terms, order.limit, NO_LIMIT)
    while order.open:
        offer = -contra.away
        reach = reach_within(book, side, order.terms, order.limit, offer)
        take(book, side, order, reach, ENTERING, block)
        if offer > furthest:
            break
        for quoted in sorted(book.venues_at(contra, contra.away), key=_largest_first):
            if order.open:
                _route(book, order, quoted)
        book.find_away(contra)
        if order.open and book.pilot_group == 3:  # 11.340(d)(4)(A): Trade-at is now satisfied
            take(book, side, order, reach, ENTERING, block)
    book.combine()


def _largest_first(quoted: VenueSide) -> tuple[int, str]:
    return -quoted.shares, quoted.venue


def _route(book: Book, order: Order, quoted: VenueSide) -> None:
    shares = min(order.open, quoted.shares)
    quoted.shares -= shares
    time = book.context.time
    book.context.events.append(
        Routed(book.symbol, time, order.id, order.user, quoted.venue, abs(quoted.price), shares)
    )
    book.reduce(order, shares, False)
