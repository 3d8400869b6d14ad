"""Posting: puts an order's open shares on the book, displayed, non-displayed or both."""
# Compiled with mypyc.

from mypy_extensions import i64

from slackwater.shards.book.market import BookSide
from slackwater.shards.book.order import ABSENT, OpenOrder
from slackwater.shards.book.order_book import OrderBook
from slackwater.shards.rules import version_1
from slackwater.shards.rules.pricing import display_price, resting_price
from slackwater.shards.rules.reserve import display_size


def rest(book: OrderBook, side: BookSide, order: OpenOrder) -> None:
    """Posts an order's open shares."""
    instructions = order.instructions
    display_qty = i64(0) if instructions.hidden else display_size(book, order)
    if order.limit > side.collar and book.rules.collar_cuts_limit:
        version_1.cut_on_posting(book, side, order, display_qty)
    if not order.indexed:
        book.orders.add(order)
    if instructions.steps_back:
        side.add_d_limit(order)
    if display_qty:
        display(book, side, order, display_qty)
    if display_qty < order.leaves_qty:
        hide(book, side, order, book.next_priority_seq())


def display(book: OrderBook, side: BookSide, order: OpenOrder, shares: i64) -> None:
    """Displays shares at the order's display price. With no such price, 11.230(a) cancels it."""
    price = display_price(book, side, order.instructions, order.limit)
    if price == ABSENT:
        book.cancel(order, "unfilled")
    else:
        side.displayed.add(order, price, shares, book.next_priority_seq())
        if price != order.limit:
            book.needs_no_repricing = False


def hide(book: OrderBook, side: BookSide, order: OpenOrder, priority_seq: i64) -> None:
    """Rests an order's non-displayed shares."""
    book.needs_no_repricing = False
    price = resting_price(book, side, order.instructions)
    limit = book.working_limit(order.limit)
    side.hidden.add(order, limit, price, priority_seq, book.priority_counter)
