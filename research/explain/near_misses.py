"""Describes near misses: trades that almost happened. No other order or user is named."""

from collections.abc import Callable, Iterator

from slackwater.research.explain.prices import (
    dollars,
    effective_limit_bound,
    lock_or_cross,
    words,
)
from slackwater.research.explain.story import Remark
from slackwater.shards.book.instructions import Instructions
from slackwater.shards.book.market import BookSide
from slackwater.shards.book.order import ABSENT, OpenOrder
from slackwater.shards.book.order_book import OrderBook
from slackwater.shards.book.priority import parts_of
from slackwater.shards.rules import pegs, pricing
from slackwater.shards.rules.matching import RECHECKING, Plan, sits_out

Passes = dict[OpenOrder, tuple[str, int]]
"""The resting orders that a plan skipped: why, and the shares that its taker then had."""

FlagWords = Callable[[BookSide, Instructions], str]
"""Says how long the flag that a peg heeds has been on, and why."""

_OBSTACLES = {
    "minimum": ("{left:,} shares do not meet its minimum", "11.220(a)(5)"),
    "crossed_minimum": (
        "with a minimum, it cannot trade past the non-displayed orders that it crosses",
        "11.190(b)(11)(G)(iv)(b)",
    ),
    "short_sale": ("a restricted short sale cannot trade at or below the NBB", "11.190(h)(4)"),
    "trade_at": ("Trade-at bars non-displayed shares at an away quote's price", "11.340(c)(3)(D)"),
    "sits_out": ("its kind of order does not trade with this one in this market", "11.190(h)(3)"),
    "trade_now": ("it does not have Trade Now", "11.190(b)(21)"),
}
_FAILURES = {
    "fill_or_kill": ("is fill-or-kill, and cannot be filled in full", "11.190(c)"),
    "composite": ("cannot trade its composite minimum", "11.190(b)(11)(G)"),
    "min_exec": ("stops at a resting order smaller than its minimum", "11.220 .01"),
}


def _miss(what: str, text: str, rule: str) -> Remark:
    return Remark(what, f"{text[0].upper()}{text[1:]}.", rule, near_miss=True)


def _sitting_out(instructions: Instructions) -> tuple[str, str]:
    if instructions.provider:
        return "a Retail Liquidity Provider trades only with Retail orders", "11.232(a)(3)"
    title = instructions.kind.title
    article = "an" if title[0] in "aeiou" else "a"
    if instructions.idle_when_crossed:
        return f"{article} {title} does not trade in a locked or crossed market", "11.190(h)(3)"
    return f"{article} {title} does not trade in a locked market", "11.190(h)(3)(C)(iii)"


def _failure(plan: Plan, subject: str) -> tuple[str, str]:
    if plan.failure == "sits_out":
        return _sitting_out(plan.taker.instructions)
    text, rule = _FAILURES[plan.failure]
    return f"{subject} {text}", rule


def as_maker(plan: Plan, order: OpenOrder, passes: Passes, flag_words: FlagWords) -> Remark | None:
    """Why an active contra order that came close does not trade with this resting one."""
    if plan.effective_limit == ABSENT or any(step.maker is order for step in plan.steps):
        return None
    book, side = plan.book, plan.side.contra
    parts = parts_of(order)
    if not parts:
        return None
    taker = f"a {words(plan.side).order}"
    least = -plan.effective_limit
    price = max(part.price for part in parts)
    discretionary_limit = min(order.limit, _range(book, side, order.instructions))
    if max(price, discretionary_limit) < least:
        return _out_of_reach(plan, order, price, discretionary_limit)
    came = f"{taker} reached its price"
    if price < least:
        came = f"{taker} at {dollars(least)} came within reach of its discretion"
        if denial := _denied_discretion(book, side, order.instructions, least, flag_words):
            return _miss("no_discretion", f"{came}, but {denial[0]}", denial[1])
    if sits_out(book, order.instructions, plan.taker.instructions.retail):
        why, rule = _sitting_out(order.instructions)
    elif order in passes:
        obstacle, left = passes[order]
        why, rule = _OBSTACLES[obstacle]
        why = why.format(left=left)
    elif plan.failure:
        why, rule = _failure(plan, "that order")
        return _miss("contra_condition", f"{came}, but {why}", rule)
    else:
        return _miss("behind", f"{came}, but ended at orders ranked ahead of it", "11.220(a)(1)")
    return _miss("passed_over", f"{came} and passed over it: {why}", rule)


def at_trade_now(plan: Plan, order: OpenOrder, passes: Passes) -> Remark | None:
    """Why a Post Only order that is about to post is not taken by an order that it locks."""
    if order is plan.taker and passes:
        text = f"it locks a non-displayed {words(plan.side.contra).order} that cannot take it"
        return _miss("passes_over", text, "11.190(b)(21)")
    if order not in passes:
        return None
    obstacle, left = passes[order]
    why, rule = _OBSTACLES[obstacle]
    came = f"a Post Only {words(plan.side).order} posts at {dollars(plan.effective_limit)}"
    return _miss("passed_over", f"{came} and passes over it: {why.format(left=left)}", rule)


def _range(book: OrderBook, side: BookSide, instructions: Instructions) -> int:
    """Returns how far a peg's discretion would go if no flag or cap held it back."""
    if not instructions.discretionary or pegs.is_parked(book, side, instructions):
        return ABSENT
    return pegs.full_discretion(book, side, instructions)


def _denied_discretion(
    book: OrderBook, side: BookSide, instructions: Instructions, price: int, flag_words: FlagWords
) -> tuple[str, str] | None:
    if pricing.discretionary_price(book, side, instructions) >= price:
        return None
    if book.locked or book.crossed:
        return f"it has no discretion in a {lock_or_cross(book)} market", "11.190(h)(3)"
    if pegs.is_flagged(side, instructions):
        rule = instructions.kind.rule + ("(K)" if "guard" in instructions.kind.options else "")
        return f"the {words(side).quote} had been {flag_words(side, instructions)}", rule
    if price >= -side.contra.displayed.best:
        text = f"its discretion stops a tick behind a displayed {words(side.contra).order}"
        return text, "11.190(h)(2)(B)"
    if price > side.band:
        return "its discretion stops at the LULD band", "11.190(h)(5)"
    return f"its discretion stops short of the away {words(side.contra).quote}", "11.190(h)(2)"


def _out_of_reach(
    plan: Plan, order: OpenOrder, price: int, discretionary_limit: int
) -> Remark | None:
    """Explains a miss on price, if the two orders' own instructions would have let them trade."""
    taker = plan.taker
    name = f"a {words(plan.side).order}"
    at = dollars(plan.effective_limit)
    own_price = taker.limit
    if taker.instructions.pegged:
        own_price = min(
            own_price, pricing.active_peg_price(plan.book, plan.side, taker.instructions)
        )
    if own_price >= -max(price, discretionary_limit):
        bound = effective_limit_bound(plan)
        text = f"{name} was priced to trade with it, but was held to {at}"
        return _miss("out_of_reach", f"{text}: {bound.name}", bound.rule)
    side = plan.side.contra
    wanted = order.limit
    if order.instructions.pegged:
        wanted = pegs.resting_peg_price(plan.book, side, order.instructions)
        if (
            order.limit
            < -plan.effective_limit
            <= max(wanted, _range(plan.book, side, order.instructions))
        ):
            text = f"{name} at {at} was within its peg, but beyond its limit"
            return _miss("limit", text, order.instructions.kind.rule)
    if min(wanted, order.limit) >= -plan.effective_limit:
        text = f"{name} at {at} was within its limit, but it had slid"
        return _miss("slid", f"{text} to {dollars(price)}", "11.190(h)")
    return None


def as_taker(plan: Plan, passes: Passes, flag_words: FlagWords) -> Iterator[Remark]:
    """Why an active order does not trade with resting ones that are close."""
    book, contra, order = plan.book, plan.side.contra, plan.taker
    name = words(contra).order
    for obstacle, left in dict(passes.values()).items():
        why, rule = _OBSTACLES[obstacle]
        text = f"it passes over a resting {name}, for which this holds: {why.format(left=left)}"
        yield _miss("passes_over", text, rule)
    if plan.failure:
        yield _miss("own_condition", *_failure(plan, "it"))
    if plan.failure or not plan.left or plan.effective_limit == ABSENT:
        return
    least = -plan.effective_limit
    beyond = next(
        (lv.price for lv in reversed(contra.displayed.levels) if lv.price < least), ABSENT
    )
    for group in contra.hidden.groups:
        instructions = group.instructions
        if group.price == ABSENT:
            continue
        if min(group.price, group.top) < least:
            beyond = max(beyond, min(group.price, group.top))
        elif sits_out(book, instructions, order.instructions.retail):
            why, rule = _sitting_out(instructions)
            yield _miss("passes_over", f"it passes over a resting {name}: {why}", rule)
        in_range = group.price < least <= min(group.top, _range(book, contra, instructions))
        if in_range and (
            denial := _denied_discretion(book, contra, instructions, least, flag_words)
        ):
            text = f"a resting {name} could reach it by discretion, but {denial[0]}"
            yield _miss("no_discretion", text, denial[1])
    if not order.instructions.pegged and not order.instructions.routable and order.limit >= -beyond:
        bound = effective_limit_bound(plan)
        text = f"a {name} rests at {dollars(beyond)}, within its limit but beyond {bound.name}"
        yield _miss("out_of_reach", text, bound.rule)


def uninvited(book: OrderBook, order: OpenOrder) -> Remark | None:
    """Why Recheck leaves alone a non-displayed order that is priced to trade."""
    side, instructions = book.side_of(order), order.instructions
    if order.queue is None or order.queue.price() == ABSENT or instructions.provider or book.halted:
        return None
    effective_limit = pricing.effective_limit(book, side, instructions, order.limit)
    best = max(side.contra.displayed.best, side.contra.hidden.best_without(order))
    flagged = instructions.discretionary and pegs.is_flagged(side, instructions)
    if flagged:
        effective_limit = min(order.limit, _range(book, side, instructions))
    if effective_limit < -best:
        return None
    if book.crossed:
        why, rule = "the market is crossed", "11.230(a)(4)(D)(v)"
    elif flagged:
        why, rule = "the flag that guards it is on", "11.230(a)(4)(D)(iii)"
    elif (plan := Plan(book, side, order, effective_limit, RECHECKING).make()).failure:
        why, rule = _failure(plan, "it")
    else:
        why, rule = "that order's conditions are not met", "11.230(a)(4)(D)(ii)"
    text = f"a resting {words(side.contra).order} is within its price, but it does not Recheck"
    return _miss("no_recheck", f"{text}: {why}", rule)
