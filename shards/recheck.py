"""Book Recheck, 11.230(a)(4)(D): a resting non-displayed order that would trade turns active.

Displayed orders are never invited, 11.230(a)(4)(D)(iv). 11.230 .01 has an example.
"""
# Compiled with mypyc.

from mypy_extensions import i64

from slackwater.shards.book import Book
from slackwater.shards.hidden import is_older
from slackwater.shards.lineup import Lineup
from slackwater.shards.market import Side
from slackwater.shards.matching import RECHECKING, Plan
from slackwater.shards.order import NO_LIMIT
from slackwater.shards.pricing import reach
from slackwater.shards.trading import carry_out


def recheck(book: Book) -> bool:
    """Invites one order, the newer if both sides have one. The tracks must be freshly priced."""
    if book.crossed:  # 11.230(a)(4)(D)(v)
        return False
    plan = _first_plan(book, book.bids)
    ask_plan = _first_plan(book, book.asks)
    if plan is None or (ask_plan is not None and _is_older(plan, ask_plan)):
        plan = ask_plan
    if plan is None:
        return False
    carry_out(plan)
    return True


def _first_plan(book: Book, side: Side) -> Plan | None:
    """For the first order in priority, 11.230(a)(4)(D)(i), that can act, 11.230(a)(4)(D)(ii)."""
    contra = side.contra
    nearest_of_all = _nearest_offer(contra, NO_LIMIT)
    lineup: Lineup | None = None
    for track in side.hidden.tracks:
        furthest = min(track.reach, track.top)
        if furthest >= nearest_of_all:
            nearest = _nearest_offer(contra, track.largest)
            if furthest >= nearest:
                lineup = lineup or Lineup(True)
                lineup.include(track, nearest)
    while lineup is not None:
        cursor = lineup.next()
        if cursor is None:
            break
        order = cursor.order
        plan = Plan(book, side, order, reach(book, side, order.terms, order.limit), RECHECKING)
        if plan.make().steps:
            return plan
    return None


def _nearest_offer(contra: Side, shares: i64) -> i64:
    """The best price among the contra orders whose minimum so many shares might meet."""
    best = contra.displayed.best
    for track in contra.hidden.tracks:
        if track.least_minimum <= shares:
            best = max(best, min(track.stretch, track.top))
    return -best


def _is_older(plan: Plan, other: Plan) -> bool:
    queue, other_queue = plan.taker.queue, other.taker.queue
    assert queue is not None and other_queue is not None
    return is_older(
        queue.stamp(plan.taker), plan.taker, other_queue.stamp(other.taker), other.taker
    )
