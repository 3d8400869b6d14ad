"""What an active order would do to the book, 11.230(a)(4), worked out without changing anything.

A Plan is made first and carried out afterwards (`trading`). So a fill-or-kill order, a
composite minimum, Block Size and Recheck all count exactly the shares that would trade.
"""
# Compiled with mypyc.

from typing import Final

from mypy_extensions import i64, mypyc_attr

from slackwater.shards.aiq import losses, same_group
from slackwater.shards.book import DISCRETION, DISPLAYED, Book
from slackwater.shards.hidden import is_older
from slackwater.shards.lineup import Cursor, Lineup
from slackwater.shards.market import Side
from slackwater.shards.order import Order
from slackwater.shards.pricing import discretionary_price, fails_short_sale_test
from slackwater.shards.terms import OFFSET_PEG, Terms
from slackwater.shards.tick_pilot import bars_trade_at, value_of

# Why an order is active.
ENTERING: Final = 0
MOVING: Final = 1
REFILLING: Final = 2
RECHECKING: Final = 3


@mypyc_attr(acyclic=True, free_list_len=1)
class Step:
    """A fill at `price`, in the taker's terms; or, with no shares, a meeting in one AIQ group."""

    def __init__(self, maker: Order, price: i64, shares: i64, marks: i64) -> None:
        self.maker = maker
        self.price = price
        self.shares = shares
        self.marks = marks
        self.maker_is_older = True
        self.taker_loses: i64 = 0
        self.maker_loses: i64 = 0


@mypyc_attr(acyclic=True, free_list_len=1)
class Plan:
    """One active order's way through the contra side."""

    def __init__(self, book: Book, side: Side, taker: Order, reach: i64, cause: i64) -> None:
        self.book = book
        self.side = side
        self.taker = taker
        self.reach = reach
        self.cause = cause
        self.block = False  # the Block Size exception is assumed
        self.open = taker.open
        self.left = taker.open - taker.shown  # on Recheck, a reserve's displayed part sits out
        self.traded: i64 = 0
        self.steps: list[Step] = []
        self.met_trade_at = False
        self.failure = ""  # the taker's own condition that stopped it

    def make(self) -> "Plan":
        taker = self.taker
        terms = taker.terms
        if sits_out(self.book, terms, False):
            self.failure = "sits_out"
            return self
        if self.side.contra.hidden.tracks:
            self._meet_resting()
            self._meet_discretion()
        else:
            self._meet_displayed(len(self.side.contra.displayed.levels), -self.reach)
        needed = taker.open if terms.fill_or_kill else taker.minimum() if terms.composite else 0
        if self.traded < needed:
            self.failure = "fill_or_kill" if terms.fill_or_kill else "composite"
            self.steps.clear()
        return self

    def value(self) -> int:
        """What the fills come to."""
        return sum(value_of(step.shares, step.price) for step in self.steps)

    def _meet_resting(self) -> None:
        """Price, display, time. A Retail order takes all displayed first, 11.232(e)(3)(A)."""
        contra = self.side.contra
        least = -self.reach
        retail = self.taker.terms.retail
        lineup = Lineup(True)
        for track in contra.hidden.tracks:
            if min(track.price, track.top) >= least and not sits_out(
                self.book, track.terms, retail
            ):
                lineup.include(track, least)
        unmet_levels: i64 = len(contra.displayed.levels)
        while self.left:
            cursor = lineup.next()
            down_to = least if cursor is None or retail else cursor.price
            unmet_levels = self._meet_displayed(unmet_levels, down_to)
            if cursor is None or not self.left:
                return
            self._meet_hidden(cursor, -cursor.price, 0)

    def _meet_displayed(self, unmet_levels: i64, down_to: i64) -> i64:
        """Goes down the contra levels as far as a price, and returns how many are left."""
        levels = self.side.contra.displayed.levels
        while unmet_levels and self.left:
            level = levels[unmet_levels - 1]
            if level.price < down_to:
                break
            maker = level.first
            while maker is not None and self.left:
                self._meet(maker, maker.shown, maker.stamp, -level.price, DISPLAYED)
                maker = maker.behind
            unmet_levels -= 1
        return unmet_levels

    def _meet_discretion(self) -> None:
        """Pegs use the least discretion needed, behind all else, 11.220(a)(1)(C)(vii)."""
        contra = self.side.contra
        least = -self.reach
        if not self.left or least > max(contra.best, contra.midpoint):
            return
        lineup = Lineup(False)
        for track in contra.hidden.tracks:
            needs_discretion = track.price < least <= track.top
            if needs_discretion and discretionary_price(self.book, contra, track.terms) >= least:
                lineup.include(track, least)
        while self.left:
            cursor = lineup.next()
            if cursor is None:
                return
            self._meet_hidden(cursor, self.reach, DISCRETION)

    def _meet_hidden(self, cursor: Cursor, price: i64, marks: i64) -> None:
        """One whose own conditions fail surrenders its precedence, 11.220(a)(5)."""
        book = self.book
        maker = cursor.order
        obstacle = ""
        if maker.terms.minimum:
            crossed_bid = self.side.hidden.best_without(self.taker)
            if crossed_bid > -cursor.price:  # 11.190(b)(11)(G)(iv)(b)
                price = max(price, crossed_bid)
            if self.left < maker.minimum():
                obstacle = "minimum"
            elif price > self.reach:
                obstacle = "crossed_minimum"
        if not obstacle and fails_short_sale_test(book, self.side.contra, maker.terms, -price):
            obstacle = "short_sale"
        if not obstacle and not self.block and bars_trade_at(book, self.side, self.taker, price):
            obstacle = "trade_at"
            self.met_trade_at = True
        if not obstacle:
            self._meet(maker, maker.open - maker.shown, cursor.stamp, price, marks)
        elif book.context.tracer is not None:
            book.context.tracer.passed_over(self, maker, obstacle, self.left)

    def _meet(self, maker: Order, shares: i64, stamp: i64, price: i64, marks: i64) -> None:
        terms = self.taker.terms
        grouped = terms.grouped and same_group(self.book.context, self.taker, maker)
        if grouped and maker.terms.max_floor and self._has_met(maker):
            return
        if terms.minimum and not terms.composite and shares < min(terms.minimum, self.left):
            self.failure = "min_exec"  # 11.190 .03; 11.220 .01, scenario 2
            self.left = 0
            return
        step = Step(maker, price, 0 if grouped else min(shares, self.left), marks)
        self.steps.append(step)
        if grouped:
            self._prevent(step, stamp)
        self.traded += step.shares
        self.open -= step.shares + step.taker_loses
        self.left = max(0, self.left - step.shares - step.taker_loses)
        if terms.cancels_remaining and self.open < self.taker.minimum():
            self.left = 0

    def _has_met(self, maker: Order) -> bool:
        """A reserve order that was canceled at its first part is not met at its second."""
        return any(step.maker is maker for step in self.steps)

    def _prevent(self, step: Step, maker_stamp: i64) -> None:
        """Only on Recheck can the taker be the older of the two."""
        context = self.book.context
        taker, maker = self.taker, step.maker
        queue = taker.queue if self.cause == RECHECKING else None
        if queue is not None and is_older(queue.stamp(taker), taker, maker_stamp, maker):
            step.maker_is_older = False
            step.maker_loses, step.taker_loses = losses(
                context, maker, maker.open, taker, self.open
            )
        else:
            step.taker_loses, step.maker_loses = losses(
                context, taker, self.open, maker, maker.open
            )


def sits_out(book: Book, terms: Terms, against_retail: bool) -> bool:
    """A provider meets only Retail, 11.232(a)(3); an offset peg no lock, 11.190(h)(3)(C)(iii)."""
    return (terms.provider and not against_retail) or (terms.kind == OFFSET_PEG and book.locked)


def may_meet(side: Side, reach: i64) -> bool:
    """False when a plan would surely be empty."""
    contra = side.contra
    if contra.displayed.best >= -reach:
        return True
    in_discretion = max(contra.best, contra.midpoint) >= -reach
    for track in contra.hidden.tracks:
        if track.top >= -reach and (in_discretion or track.price >= -reach):
            return True
    return False
