"""Book Recheck, 11.230(a)(4)(D): a resting non-displayed order that would trade turns active.

Displayed orders are never invited, 11.230(a)(4)(D)(iv). 11.230 .01 has an example.
"""
# Compiled with mypyc.

from mypy_extensions import i64

from slackwater.shards.book.hidden import is_older
from slackwater.shards.book.market import BookSide
from slackwater.shards.book.order import NO_LIMIT
from slackwater.shards.book.order_book import OrderBook
from slackwater.shards.book.priority import PriorityIterator
from slackwater.shards.rules.matching import RECHECKING, Plan, execute
from slackwater.shards.rules.pricing import effective_limit


def recheck(book: OrderBook) -> bool:
    """Makes one resting order active, the newer if both sides have one. True if there was one.

    The price groups must be freshly priced.
    """
    if book.crossed:  # 11.230(a)(4)(D)(v)
        return False
    plan = _first_plan(book, book.bids)
    ask_plan = _first_plan(book, book.asks)
    if plan is None or (ask_plan is not None and _is_older(plan, ask_plan)):
        plan = ask_plan
    if plan is None:
        return False
    execute(plan)
    return True


def _first_plan(book: OrderBook, side: BookSide) -> Plan | None:
    """Returns the plan of this side's first order that can act, or None.

    Orders are tried in priority, 11.230(a)(4)(D)(i), and must meet a contra order's conditions,
    11.230(a)(4)(D)(ii).
    """
    contra = side.contra
    nearest_of_all = _nearest_offer(contra, NO_LIMIT)
    iterator: PriorityIterator | None = None
    for group in side.hidden.groups:
        furthest = min(group.effective_limit, group.top)
        if furthest >= nearest_of_all:
            nearest = _nearest_offer(contra, group.largest)
            if furthest >= nearest:
                iterator = iterator or PriorityIterator(True)
                iterator.include(group, nearest)
    while iterator is not None:
        cursor = iterator.next()
        if cursor is None:
            break
        order = cursor.order
        plan = Plan(
            book,
            side,
            order,
            effective_limit(book, side, order.instructions, order.limit),
            RECHECKING,
        )
        if plan.make().steps:
            return plan
    return None


def _nearest_offer(contra: BookSide, shares: i64) -> i64:
    """The best price among the contra orders whose minimum so many shares might meet."""
    best = contra.displayed.best
    for group in contra.hidden.groups:
        if group.least_minimum <= shares:
            best = max(best, min(group.discretionary_limit, group.top))
    return -best


def _is_older(plan: Plan, other: Plan) -> bool:
    queue, other_queue = plan.taker.queue, other.taker.queue
    assert queue is not None and other_queue is not None
    return is_older(
        queue.priority_seq(plan.taker),
        plan.taker,
        other_queue.priority_seq(other.taker),
        other.taker,
    )
