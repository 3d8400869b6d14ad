"""After every input and timer the book settles: nothing is left that could refill, move or trade.

It ends, because a step either takes shares off the book or moves an order toward a bound that
only a trade can shift.
"""
# Compiled with mypyc.

from slackwater.shards.book import Book
from slackwater.shards.market import Side
from slackwater.shards.recheck import recheck
from slackwater.shards.repricing import reprice
from slackwater.shards.sliding import may_move_back, move_back, move_forward, refill


def settle(book: Book) -> None:
    tracer = book.context.tracer
    book.calm = tracer is None and _is_calm(book.bids) and _is_calm(book.asks)
    if book.calm:
        return
    while True:
        if tracer is not None:
            tracer.changed(book)
        book.look()
        if not _step(book):
            break
    if tracer is not None:
        tracer.settled(book)


def _is_calm(side: Side) -> bool:
    """Whether it has only displayed orders, content at their limits."""
    return len(side.hidden.tracks) + len(side.displayed.sliding) == 0 and not may_move_back(side)


def _step(book: Book) -> bool:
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
