"""How many shares a reserve (iceberg) order displays: 11.190(b)(2), 11.190 .01."""
# Compiled with mypyc.

from mypy_extensions import i64

from slackwater.shards.book.order import OpenOrder
from slackwater.shards.book.order_book import OrderBook


def display_size(book: OrderBook, order: OpenOrder) -> i64:
    """The shares to display when an order is posted or refilled, 11.190(b)(2)(A)."""
    instructions = order.instructions
    size = instructions.max_floor
    if not size or size >= order.order_qty:
        return order.leaves_qty
    if instructions.display_range:
        step = order.least_display(book.round_lot)
        fewest = max(1, (size - instructions.display_range + step - 1) // step)
        most = (size + instructions.display_range) // step
        if fewest <= most:
            size = (fewest + book.random.draw(most - fewest + 1)) * step
    return min(size, order.leaves_qty)
