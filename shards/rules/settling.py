"""After every input and timer the book settles: nothing is left that could refill, move or trade.

It ends, because a step either takes shares off the book or moves an order toward a bound that
only a trade can shift.
"""

# Compiled with mypyc.
from slackwater.shards.book.market import BookSide
from slackwater.shards.book.order_book import OrderBook
from slackwater.shards.rules.recheck import recheck
from slackwater.shards.rules.repricing import reprice
from slackwater.shards.rules.sliding import may_move_back, move_back, move_forward, refill


def settle(book: OrderBook) -> None:
    tracer = book.context.tracer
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
    if tracer is not None:
        tracer.settled(book)


def _needs_no_repricing(side: BookSide) -> bool:
    """Whether it has only displayed orders, content at their limits."""
    return len(side.hidden.groups) + len(side.displayed.sliding) == 0 and not may_move_back(side)


def _step(book: OrderBook) -> bool:
    """Takes the first step that is due, and says whether to start over."""
    if book.refills and refill(book):
        return True
    if may_move_back(book.bids) and move_back(book, book.bids):
        return True
    if may_move_back(book.asks) and move_back(book, book.asks):
        return True
    reprice(book)
    if book.context.tracer is not None:
        book.context.tracer.changed(book)
    return not book.halted and (move_forward(book) or recheck(book))
