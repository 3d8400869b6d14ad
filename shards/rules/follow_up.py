"""The D-Limit follow-up, 11.190(b)(7): what an order that stepped back does if the quote held."""
# Compiled with mypyc.

from mypy_extensions import i64

from slackwater.shards.book.market import BookSide
from slackwater.shards.book.order import ABSENT, OpenOrder
from slackwater.shards.book.order_book import OrderBook
from slackwater.shards.book.priority import parts_of, time_priority
from slackwater.shards.book.tree import Filter
from slackwater.shards.rules.order_entry import trade_and_rest


def follow_up(book: OrderBook, side: BookSide) -> None:
    """Cancels or moves up the adjusted orders that are under the NBB, in time priority.

    In a halt none moves up, as no sliding order does. The caller settles the book.
    """
    book.refresh_nbbo()
    bid = book.on_tick(side.best)
    under = Filter(ABSENT)
    under.most_price = bid - 1
    orders = [node.order for node in side.stepped_back.matching(under)]
    tracer = book.context.tracer
    for order in sorted(orders, key=_time_priority):
        if book.halted and not order.instructions.cancels_on_follow_up:
            continue
        if tracer is not None:
            tracer.followed_up(book, order, bid)
        if order.instructions.cancels_on_follow_up:
            book.cancel(order, "follow_up")
        else:
            _move_up(book, side, order, min(order.entered_limit, bid))


def _time_priority(order: OpenOrder) -> tuple[int, int]:
    return min([time_priority(part) for part in parts_of(order)], default=(0, order.entry_seq))


def _move_up(book: OrderBook, side: BookSide, order: OpenOrder, limit: i64) -> None:
    """Enters an order again at a higher limit. Short of its entered limit, it is still adjusted."""
    book.refresh_nbbo()
    book.unlink(side, order)
    order.limit = limit
    if limit == order.entered_limit:
        order.entered_limit = 0
    book.restate(order, "d_limit")
    trade_and_rest(book, side, order, False)
