"""Carries out an active order's plan: its fills, and what AIQ takes in place of one."""
# Compiled with mypyc.

from mypy_extensions import i64

from slackwater.shards.book import DISPLAYED, ISO, PROVIDER, RECHECK, RETAIL, UNSTABLE, Book
from slackwater.shards.market import Side
from slackwater.shards.matching import RECHECKING, Plan, may_meet
from slackwater.shards.order import Order
from slackwater.shards.tick_pilot import is_block, may_be_block


class Block:
    """What an entering order of Block Size has executed so far, 11.340(d)(4)(D)."""

    def __init__(self) -> None:
        self.shares: i64 = 0
        self.value = 0


def block_of(book: Book, order: Order) -> Block | None:
    """For an entering order that may earn the exception."""
    return Block() if book.pilot_group == 3 and may_be_block(order) else None


def take(book: Book, side: Side, order: Order, reach: i64, cause: i64, block: Block | None) -> None:
    """Trades an active order with what it can reach."""
    if not may_meet(side, reach) and book.context.tracer is None:
        return
    plan = Plan(book, side, order, reach, cause).make()
    if block is not None:
        if plan.met_trade_at:
            exempt = Plan(book, side, order, reach, cause)
            exempt.block = True
            if is_block(block.shares + exempt.make().traded, block.value + exempt.value()):
                plan = exempt
        block.shares += plan.traded
        block.value += plan.value()
    carry_out(plan)


def carry_out(plan: Plan) -> None:
    book, taker = plan.book, plan.taker
    if book.context.tracer is not None:
        book.context.tracer.planned(plan)
    if not plan.steps:
        return
    shared_marks = (
        (RECHECK if plan.cause == RECHECKING else 0)
        | (UNSTABLE if plan.side.contra.unstable else 0)
        | (RETAIL if taker.terms.retail else 0)
        | (ISO if taker.terms.sweep else 0)
    )
    for step in plan.steps:
        maker = step.maker
        if step.shares:
            marks = shared_marks | step.marks | (PROVIDER if maker.terms.provider else 0)
            book.report_trade(taker, maker, step.price, step.shares, marks, False)
            book.reduce(maker, step.shares, marks & DISPLAYED != 0)
            book.reduce(taker, step.shares, False)
        elif step.maker_is_older:
            _decrement(book, maker, step.maker_loses)
            _decrement(book, taker, step.taker_loses)
        else:
            _decrement(book, taker, step.taker_loses)
            _decrement(book, maker, step.maker_loses)
        if step.shares or step.maker_loses:
            enforce_minimum(book, maker)
        if step.shares or step.taker_loses:
            enforce_minimum(book, taker)


def enforce_minimum(book: Book, order: Order) -> None:
    """MinExec with Cancel Remaining, 11.190(b)(11)(G), for an order that has lost shares."""
    if order.terms.cancels_remaining and 0 < order.open < order.terms.minimum:
        book.cancel(order, "min_qty")


def _decrement(book: Book, order: Order, shares: i64) -> None:
    """11.190(e)(2). The shares come off the order's total too, for they are no fill."""
    if shares == order.open:
        book.cancel(order, "aiq")
    elif shares:
        order.total -= shares
        book.reduce(order, shares, False)
        book.restate(order, "aiq")
