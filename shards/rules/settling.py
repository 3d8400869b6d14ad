"""Settling: after every input and timer, orders refill, move and trade until none can.

The loop ends, because each step either takes shares off the book or moves an order toward a bound
that only a trade can shift.
"""

from slackwater.shards.book.market import BookSide
from slackwater.shards.book.order_book import OrderBook
from slackwater.shards.rules.recheck import recheck
from slackwater.shards.rules.repricing import reprice
from slackwater.shards.rules.sliding import may_move_back, move_back, move_forward, refill

# Compiled with mypyc.


def settle(book: OrderBook) -> None:
    """Brings a book to the state in which nothing more happens until the next input or timer."""
    tracer = book.context.tracer
    if tracer is None:
        book.refresh_collars()
    book.needs_no_repricing = (
        tracer is None and _needs_no_repricing(book.bids) and _needs_no_repricing(book.asks)
    )
    if book.needs_no_repricing:
        return
    while True:
        if tracer is not None:
            tracer.changed(book)
        book.refresh_nbbo()
        if not _step(book):
            break
    assert book.bids.displayed.best < -book.asks.displayed.best, "displayed orders lock or cross"
    if tracer is not None:
        tracer.settled(book)


def _needs_no_repricing(side: BookSide) -> bool:
    """True if every order on this side is displayed at its limit, and none is priced through.

    That is, through the away quote, the LULD band or the collar. `settle` skips a book whose two
    sides are both so.
    """
    ladder = side.displayed
    is_sliding = ladder.sliding.root is not None or ladder.sliding_post_only.root is not None
    return not side.hidden.count and not is_sliding and not may_move_back(side)


def _step(book: OrderBook) -> bool:
    """Takes the first step that is due, and returns whether to start over."""
    if book.refills.root is not None and refill(book):
        return True
    if may_move_back(book.bids) and move_back(book, book.bids):
        return True
    if may_move_back(book.asks) and move_back(book, book.asks):
        return True
    reprice(book)
    if book.context.tracer is not None:
        book.context.tracer.changed(book)
    if book.halted:
        return False
    return book.refills.root is not None or move_forward(book) or recheck(book)
