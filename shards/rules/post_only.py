"""Post Only orders, 11.190(b)(20), and the Trade Now orders that take them, 11.190(b)(21)."""
# Compiled with mypyc.

from mypy_extensions import i64

from slackwater.prices import CENT
from slackwater.shards.book.market import BookSide
from slackwater.shards.book.order import ABSENT, OpenOrder
from slackwater.shards.book.order_book import OrderBook
from slackwater.shards.rules.matching import (
    ENTERING,
    TRADING_NOW,
    Plan,
    block_of,
    execute,
    may_meet,
    take,
)
from slackwater.shards.rules.pricing import display_price, effective_limit, must_slide


def taking_limit(book: OrderBook, side: BookSide, order: OpenOrder) -> i64:
    """Returns a Post Only order's effective limit: a cent under both its limit and the NBO."""
    furthest = effective_limit(book, side, order.instructions, order.limit)
    if not order.instructions.only_posts(order.limit):
        return furthest
    return book.bounded(furthest, min(order.limit, -side.contra.best) - CENT)


def trade_before_posting(book: OrderBook, side: BookSide, order: OpenOrder, cause: i64) -> None:
    """Gives an active Post Only order its turn. The caller displays any shares that are left."""
    block = block_of(book, order) if cause == ENTERING else None
    take(book, side, order, taking_limit(book, side, order), cause, block)
    if not order.leaves_qty:
        return
    instructions, tracer = order.instructions, book.context.tracer
    price = display_price(book, side, instructions, order.limit)
    if instructions.cancels_if_locking and must_slide(book, side, instructions, order.limit):
        price = ABSENT
    if tracer is not None:
        tracer.post_only(book, order, price)
    if price == ABSENT:
        book.cancel(order, "post_only" if instructions.cancels_if_locking else "unfilled")
    elif instructions.only_posts(order.limit) and may_meet(side, price):
        execute(Plan(book, side, order, price, TRADING_NOW).invite_trade_now())
