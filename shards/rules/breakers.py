"""Market-wide circuit breakers, 11.280: a fall of the S&P 500 halts every symbol."""
# Compiled with mypyc.

from typing import Final

from slackwater.shards.book.context import CLOSED, REGULAR, Context
from slackwater.shards.book.order_book import LAST_BREAKER, OrderBook
from slackwater.shards.rules.reopening import suspend_until
from slackwater.times import MINUTE, NEVER

HALT_NS: Final = 15 * MINUTE
CUTOFF_NS: Final = 35 * MINUTE  # before the close


def trip(context: Context, level: int) -> bool:
    """Records a breaker, and returns whether it acts. A level acts once, and not after a higher."""
    if level <= context.breaker_level or context.phase == CLOSED:
        return False
    is_in_time = context.phase == REGULAR and context.close_ns - context.time > CUTOFF_NS
    if level != LAST_BREAKER and not is_in_time:
        return False
    context.breaker_level = level
    context.breaker_end_ns = NEVER if level == LAST_BREAKER else context.time + HALT_NS
    return True


def apply_to(book: OrderBook) -> None:
    """Halts a symbol if a breaker is in force. One that an operator has halted just stays so."""
    context = book.context
    if context.time < context.breaker_end_ns and (not book.halted or book.suspension is not None):
        suspend_until(book, context.breaker_end_ns, context.breaker_level)


def begin_day(context: Context) -> None:
    context.breaker_level = context.breaker_end_ns = 0
