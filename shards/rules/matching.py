"""Matching, 11.230(a)(4): an active order trades with the contra side.

A Plan is made first, without changing anything, and `execute` carries it out afterwards. So a
fill-or-kill order, a composite minimum, Block Size and Recheck all count exactly the shares that
would trade.
"""
# Compiled with mypyc.

from typing import Final

from mypy_extensions import i64, mypyc_attr

from slackwater.shards.book.displayed import PriceLevel
from slackwater.shards.book.hidden import is_older
from slackwater.shards.book.market import BookSide
from slackwater.shards.book.order import OpenOrder
from slackwater.shards.book.order_book import (
    DISCRETION,
    DISPLAYED,
    ISO,
    PROVIDER,
    RECHECK,
    RETAIL,
    TRADE_NOW,
    UNSTABLE,
    OrderBook,
)
from slackwater.shards.book.priority import PriorityIterator, QueueCursor
from slackwater.shards.book.tree import Filter
from slackwater.shards.rules.aiq import losses, same_aiq_group
from slackwater.shards.rules.pricing import discretionary_price, fails_short_sale_test
from slackwater.shards.rules.supply import behind_minimums, in_own_group, index_aiq_groups, supply
from slackwater.shards.rules.supply import sits_out as sits_out
from slackwater.shards.rules.tick_pilot import bars_trade_at, is_block, may_be_block, value_of

# Why an order is active.
ENTERING: Final = 0
MOVING: Final = 1
REFILLING: Final = 2
RECHECKING: Final = 3
TRADING_NOW: Final = 4  # it is a Post Only order about to post, and the orders that it meets take

# What the taker of a historical execution does at a historical order. It trades with none.
PASSES_HISTORY: Final = 1  # it goes on, unless that is the order which the execution names
STOPS_AT_HISTORY: Final = 2

_FEW_AIQ_MAKERS: Final = 16  # so many are quicker met than indexed
_FEW_TAKERS: Final = 16  # so many are quicker ruled out one by one than by a try


@mypyc_attr(acyclic=True, free_list_len=1)
class PlanStep:
    """One meeting of the taker with a resting order.

    It is a fill at `price`, signed for the taker. With no `shares`, the two are in one AIQ group,
    and lose `taker_loses` and `maker_loses` instead.
    """

    def __init__(self, maker: OpenOrder, price: i64, shares: i64, conditions: i64) -> None:
        self.maker = maker
        self.price = price
        self.shares = shares
        self.conditions = conditions
        self.maker_is_older = True
        self.taker_loses: i64 = 0
        self.maker_loses: i64 = 0


@mypyc_attr(acyclic=True, free_list_len=1)
class Plan:
    """The fills and AIQ decrements that one active order would cause, in order."""

    def __init__(
        self, book: OrderBook, side: BookSide, taker: OpenOrder, effective_limit: i64, cause: i64
    ) -> None:
        self.book = book
        self.side = side
        self.taker = taker
        self.effective_limit = effective_limit
        self.cause = cause
        self.block = False  # the Block Size exception is assumed
        self.leaves_qty = taker.leaves_qty
        self.left = (
            taker.leaves_qty - taker.display_qty
        )  # on Recheck, a reserve's displayed part sits out
        self.traded: i64 = 0
        self.steps: list[PlanStep] = []
        self.is_probe = False  # it stops as soon as it is sure to have steps
        self.is_tried = False  # it was not ruled out before meeting any order
        self.met_trade_at = False
        self.met_minimum = False  # it was too small for a resting order's minimum
        self.too_small: i64 = 0  # the shares of the resting order that failed its own minimum
        self.aiq_makers: set[OpenOrder] | None = None  # the orders of its AIQ group that it met
        self.failure = ""  # the taker's own condition that stopped it
        self.history: i64 = 0  # these two are for `slackwater.shards.rules.history`
        self.named: OpenOrder | None = None

    def make(self) -> "Plan":
        """Works out the steps, and returns the plan. The book is left as it was."""
        taker = self.taker
        instructions = taker.instructions
        if sits_out(self.book, instructions, False):
            self.failure = "sits_out"
            return self
        needed: i64 = 0
        if instructions.fill_or_kill:
            needed = taker.leaves_qty
        elif instructions.composite:
            needed = taker.minimum()
        if not needed or self._may_find(needed):
            self.is_tried = True
            if self.side.contra.hidden.count:
                self._meet_resting()
                if self.history != PASSES_HISTORY:  # its own match rests at its limit
                    self._meet_discretion()
            else:
                self._meet_displayed(self.side.contra.displayed.top(), -self.effective_limit)
        if self.traded < needed:
            self.failure = "fill_or_kill" if instructions.fill_or_kill else "composite"
            self.steps.clear()
            if self.aiq_makers is not None and len(self.aiq_makers) > _FEW_AIQ_MAKERS:
                index_aiq_groups(self.side.contra)
        return self

    def invite_trade_now(self) -> "Plan":
        """Works out which Trade Now orders take a Post Only order, 11.190(b)(21).

        `effective_limit` is the price at which it is about to rest, and that of every fill.
        """
        hidden, least = self.side.contra.hidden, -self.effective_limit
        iterator = PriorityIterator(True)
        for group in hidden.common:
            if min(group.price, group.top) >= least:
                iterator.include(group, Filter(least))
        if hidden.offsets is not None:
            iterator.include_offsets(hidden.offsets, least)
        while self.left:
            cursor = iterator.next()
            if cursor is None or cursor.price < least:
                break
            instructions = cursor.order.instructions
            if instructions.trade_now and not sits_out(self.book, instructions, False):
                self._meet_hidden(iterator, cursor, self.effective_limit, TRADE_NOW | DISPLAYED)
            else:
                self._skip(iterator, cursor, "sits_out" if instructions.trade_now else "trade_now")
        return self

    def _may_find(self, shares: i64) -> bool:
        """False if the contra side surely has too few shares. A tracer is shown the whole try."""
        book = self.book
        if book.context.tracer is not None:
            return True
        side, furthest, taker = self.side, self.effective_limit, self.taker
        spare = supply(book, side, furthest, self.left, taker.instructions.retail).total - shares
        if spare < 0:
            return False
        if (
            taker.instructions.in_aiq_group
            and in_own_group(book, side, furthest, self.left, taker) > spare
        ):
            return False
        is_recheck = self.cause == RECHECKING
        if is_recheck and side.hidden.count > _FEW_TAKERS:
            return True  # a try that fails tells Recheck which others would
        return behind_minimums(book, side, furthest, self.left, taker, is_recheck) <= spare

    def value(self) -> int:
        """Returns the value of the fills, in millionths of a dollar."""
        return sum(value_of(step.shares, step.price) for step in self.steps)

    def _meet_resting(self) -> None:
        """Meets the orders that rest within the effective limit, by price, display and time.

        A Retail order takes all the displayed shares first, 11.232(e)(3)(A).
        """
        contra = self.side.contra
        least = -self.effective_limit
        retail = self.taker.instructions.retail
        iterator: PriorityIterator | None = None
        for group in contra.hidden.common:
            best = min(group.price, group.top)
            if best >= least and sits_out(self.book, group.instructions, retail):
                self._pass_over(-best)
            elif best >= least:
                iterator = iterator or PriorityIterator(True)
                iterator.include(group, Filter(least))
        offsets = contra.hidden.offsets
        if offsets is not None and self.book.locked:
            self._pass_over(-offsets.by_price.top())
        elif offsets is not None and offsets.by_price.top() >= least:
            iterator = iterator or PriorityIterator(True)
            iterator.include_offsets(offsets, least)
        level = contra.displayed.top()
        while self.left:
            cursor = None if iterator is None else iterator.next()
            least = -self.effective_limit
            if iterator is None or cursor is None or cursor.price < least:
                self._meet_displayed(level, least)
                return
            level = self._meet_displayed(level, least if retail else cursor.price)
            if self.left:
                self._meet_hidden(iterator, cursor, -cursor.price, 0)

    def _pass_over(self, price: i64) -> None:
        """Keeps a resting minimum from paying more than an order that it passes over.

        That is 11.190(b)(11)(G)(iv)(b), for the taker of a Recheck.
        """
        is_resting_minimum = self.cause == RECHECKING and self.taker.instructions.minimum > 0
        if is_resting_minimum and self.book.rules.recheck_stops_at_passed_order:
            self.effective_limit = min(self.effective_limit, price)

    def _meet_displayed(self, level: PriceLevel | None, down_to: i64) -> PriceLevel | None:
        """Goes down the contra levels from this one as far as a price, and returns the next."""
        while level is not None and level.price >= down_to:
            maker = level.first
            while maker is not None and self.left:
                self._meet(maker, maker.display_qty, maker.priority_seq, -level.price, DISPLAYED)
                maker = maker.behind
            if not self.left:
                return None
            level = self.side.contra.displayed.below(level)
        return level

    def _meet_discretion(self) -> None:
        """Meets pegs at the least discretion needed, after all else, 11.220(a)(1)(C)(vii)."""
        contra = self.side.contra
        least = -self.effective_limit
        if not self.left or least > max(contra.best, contra.midpoint):
            return
        iterator: PriorityIterator | None = None
        for group in contra.hidden.common:
            needs_discretion = group.price < least <= group.top
            if (
                needs_discretion
                and discretionary_price(self.book, contra, group.instructions) >= least
            ):
                iterator = iterator or PriorityIterator(False)
                iterator.include(group, Filter(least))
        while iterator is not None and self.left:
            cursor = iterator.next()
            if cursor is None:
                return
            self._meet_hidden(iterator, cursor, self.effective_limit, DISCRETION)

    def _meet_hidden(
        self, iterator: PriorityIterator, cursor: QueueCursor, price: i64, conditions: i64
    ) -> None:
        """Meets a non-displayed order, or passes over it if its conditions fail, 11.220(a)(5)."""
        book = self.book
        maker = cursor.order
        obstacle = ""
        if book.crossed and maker.instructions.idle_when_crossed:
            obstacle = "sits_out"
        elif maker.instructions.minimum:
            crossed_bid = self.side.hidden.best_without(self.taker)
            if crossed_bid > -cursor.price:  # 11.190(b)(11)(G)(iv)(b)
                price = max(price, crossed_bid)
            if self.left < maker.minimum():
                obstacle = "minimum"
                self.met_minimum = True
            elif price > self.effective_limit:
                obstacle = "crossed_minimum"
        if not obstacle and fails_short_sale_test(
            book, self.side.contra, maker.instructions, -price
        ):
            obstacle = "short_sale"
        if not obstacle and not self.block and bars_trade_at(book, self.side, self.taker, price):
            obstacle = "trade_at"
            self.met_trade_at = True
        if not obstacle:
            self._meet(
                maker, maker.leaves_qty - maker.display_qty, cursor.priority_seq, price, conditions
            )
            return
        self._pass_over(-cursor.price)
        self._skip(iterator, cursor, obstacle)

    def _skip(self, iterator: PriorityIterator, cursor: QueueCursor, obstacle: str) -> None:
        tracer = self.book.context.tracer
        if tracer is None:
            self._skip_alike(iterator, cursor, obstacle)
        else:
            tracer.passed_over(self, cursor.order, obstacle, self.left)

    def _skip_alike(self, iterator: PriorityIterator, cursor: QueueCursor, obstacle: str) -> None:
        """Spares the iterator the later orders that the same obstacle would stop."""
        wanted, offsets = cursor.wanted, iterator.offsets
        if obstacle == "minimum":
            wanted.cap_amounts(self.left, self.left)
            if offsets is not None:
                offsets.cap_amounts(self.left, self.left)
        elif obstacle in ("sits_out", "trade_now"):
            wanted.close()
        elif obstacle == "crossed_minimum":
            wanted.close()
            if offsets is not None:
                offsets.cap_amounts(0, 0)
        else:
            wanted.most_price = min(wanted.most_price, cursor.price - 1)
            is_last_price = -cursor.price >= self.effective_limit
            if offsets is not None and obstacle == "trade_at" and is_last_price:
                offsets.close()

    def _meet(
        self, maker: OpenOrder, shares: i64, priority_seq: i64, price: i64, conditions: i64
    ) -> None:
        if self.history and (
            maker.user == self.taker.user or maker.user in self.book.context.historical.names
        ):
            if self.history == STOPS_AT_HISTORY or maker is self.named:
                self.left = 0
            return
        instructions = self.taker.instructions
        in_aiq_group = instructions.in_aiq_group and same_aiq_group(
            self.book.context, self.taker, maker
        )
        if in_aiq_group and self.aiq_makers is not None and maker in self.aiq_makers:
            return  # a reserve order is not met twice
        if (
            instructions.minimum
            and not instructions.composite
            and shares < min(instructions.minimum, self.left)
        ):
            self.failure = "min_exec"  # 11.190 .03; 11.220 .01, scenario 2
            self.too_small = shares
            self.left = 0
            return
        step = PlanStep(
            maker, price, i64(0) if in_aiq_group else min(shares, self.left), conditions
        )
        self.steps.append(step)
        if in_aiq_group:
            self._prevent(step, priority_seq)
        self.traded += step.shares
        self.leaves_qty -= step.shares + step.taker_loses
        self.left = max(0, self.left - step.shares - step.taker_loses)
        if instructions.cancels_remaining and self.leaves_qty < self.taker.minimum():
            self.left = 0
        if self.is_probe and (self.traded >= self.taker.minimum() or not instructions.composite):
            self.left = 0

    def _prevent(self, step: PlanStep, maker_seq: i64) -> None:
        """Sets what each order loses to AIQ. Only on Recheck can the taker be the older."""
        context = self.book.context
        taker, maker = self.taker, step.maker
        if self.aiq_makers is None:
            self.aiq_makers = set()
        self.aiq_makers.add(maker)
        queue = taker.queue if self.cause == RECHECKING else None
        if queue is not None and is_older(queue.priority_seq(taker), taker, maker_seq, maker):
            step.maker_is_older = False
            step.maker_loses, step.taker_loses = losses(
                context, maker, maker.leaves_qty, taker, self.leaves_qty
            )
        else:
            step.taker_loses, step.maker_loses = losses(
                context, taker, self.leaves_qty, maker, maker.leaves_qty
            )


def may_meet(side: BookSide, effective_limit: i64) -> bool:
    """A quick test that is False only if a plan would surely be empty."""
    contra = side.contra
    if contra.displayed.best >= -effective_limit:
        return True
    if not contra.hidden.count:
        return False
    in_discretion = max(contra.best, contra.midpoint) >= -effective_limit
    for group in contra.hidden.common:
        if group.top >= -effective_limit and (in_discretion or group.price >= -effective_limit):
            return True
    return contra.hidden.best_with_offset() >= -effective_limit


class Block:
    """What an entering order of Block Size has executed so far, 11.340(d)(4)(D)."""

    def __init__(self) -> None:
        self.shares: i64 = 0
        self.value = 0


def block_of(book: OrderBook, order: OpenOrder) -> Block | None:
    """Returns a new tally if an entering order may earn the Block Size exception, else None."""
    return Block() if book.pilot_group == 3 and may_be_block(order) else None


def take(
    book: OrderBook,
    side: BookSide,
    order: OpenOrder,
    effective_limit: i64,
    cause: i64,
    block: Block | None,
) -> None:
    """Trades an active order with the contra orders within its effective limit.

    An order is not tried if it repeats the side's last failed trial, and nothing has changed since.
    """
    if not may_meet(side, effective_limit) and book.context.tracer is None:
        return
    trial = _trial(book, side, order, effective_limit) if order.instructions.immediate else None
    if trial is not None and trial == side.failed_trial:
        return
    plan = Plan(book, side, order, effective_limit, cause).make()
    if trial is not None and not plan.steps:
        side.failed_trial = trial
    if block is not None:
        if plan.met_trade_at:
            exempt = Plan(book, side, order, effective_limit, cause)
            exempt.block = True
            if is_block(block.shares + exempt.make().traded, block.value + exempt.value()):
                plan = exempt
        block.shares += plan.traded
        block.value += plan.value()
    execute(plan)


def _trial(
    book: OrderBook, side: BookSide, order: OpenOrder, effective_limit: i64
) -> tuple[object, ...] | None:
    """Returns all that decides the plan of an order that may meet many others and then fail.

    Such an order changes nothing, so it could be sent again and again. None for other orders, for a
    tracer, and under Trade-at, which depends on every away venue.
    """
    instructions, context, contra = order.instructions, book.context, side.contra
    may_fail_late = instructions.fill_or_kill or instructions.minimum > 0
    if not may_fail_late or book.pilot_group == 3 or context.tracer is not None:
        return None
    changes = side.hidden.changes + contra.hidden.changes + contra.displayed.changes
    changes += book.version + context.user_changes
    return changes, order.user, instructions, order.leaves_qty, effective_limit


def execute(plan: Plan) -> None:
    """Applies a plan to the book: its fills, and the shares that AIQ takes in place of one."""
    book, taker = plan.book, plan.taker
    if book.context.tracer is not None:
        book.context.tracer.planned(plan)
    if not plan.steps:
        return
    shared_conditions = (
        (RECHECK if plan.cause == RECHECKING else 0)
        | (UNSTABLE if plan.side.contra.unstable else 0)
        | (RETAIL if taker.instructions.retail else 0)
        | (ISO if taker.instructions.sweep else 0)
    )
    mark = "Y" if taker.instructions.post_only and plan.cause == ENTERING else ""
    for step in plan.steps:
        maker = step.maker
        if step.shares and plan.cause == TRADING_NOW:
            conditions = step.conditions | (UNSTABLE if plan.side.unstable else 0)
            book.report_trade(maker, taker, -step.price, step.shares, conditions, False)
            book.reduce(maker, step.shares, False)
            book.reduce(taker, step.shares, False)
        elif step.shares:
            conditions = (
                shared_conditions
                | step.conditions
                | (PROVIDER if maker.instructions.provider else 0)
            )
            book.report_trade(taker, maker, step.price, step.shares, conditions, False, mark)
            book.reduce(maker, step.shares, conditions & DISPLAYED != 0)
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


def enforce_minimum(book: OrderBook, order: OpenOrder) -> None:
    """Cancels a Cancel Remaining order that has fallen below its minimum, 11.190(b)(11)(G)."""
    if order.instructions.cancels_remaining and 0 < order.leaves_qty < order.instructions.minimum:
        book.cancel(order, "min_qty")


def _decrement(book: OrderBook, order: OpenOrder, shares: i64) -> None:
    """Takes shares off an order for AIQ, 11.190(e)(2). They come off its order quantity too."""
    if shares == order.leaves_qty:
        book.cancel(order, "aiq")
    elif shares:
        order.order_qty -= shares
        book.reduce(order, shares, False)
        book.restate(order, "aiq")
