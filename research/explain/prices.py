"""Names the bound that gave an order its price. The prices themselves are the engine's."""

from typing import Final, NamedTuple

from slackwater.prices import CENT, format_price
from slackwater.shards.book.instructions import Instructions
from slackwater.shards.book.kinds import (
    AT_CONTRA,
    AT_MIDPOINT,
    AT_OFFSET,
    BEHIND_PRIMARY,
    TO_MIDPOINT,
    TO_PRIMARY,
)
from slackwater.shards.book.market import BookSide
from slackwater.shards.book.order import ABSENT, BUY, OpenOrder
from slackwater.shards.book.order_book import OrderBook
from slackwater.shards.book.priority import OrderPart
from slackwater.shards.rules import pegs, pricing
from slackwater.shards.rules.matching import REFILLING, Plan


class Words(NamedTuple):
    """What one side calls things."""

    order: str
    quote: str
    national: str
    less: str
    band: str


_BUY: Final = Words("buy", "bid", "NBB", "below", "upper")
_SELL: Final = Words("sell", "offer", "NBO", "above", "lower")


class Bound(NamedTuple):
    """A price that an order may not pass, with its name and rule."""

    price: int
    name: str
    rule: str


def words(side: BookSide) -> Words:
    return _BUY if side.sign == BUY else _SELL


def dollars(signed_price: int) -> str:
    return format_price(abs(signed_price))


def resting_bound(book: OrderBook, part: OrderPart) -> Bound:
    """Why a part of an order rests where it does."""
    order = part.order
    side, instructions = book.side_of(order), order.instructions
    ours, theirs = words(side), words(side.contra)
    offer = side.contra.away
    inside = f"one tick {ours.less} the away {theirs.quote}"
    bounds = _limits(book, order, instructions.kind.rule)
    if instructions.pegged:
        bounds.append(_resting_peg(book, side, instructions))
    if instructions.short and book.short_restricted:
        name = "one tick above the NBB, as short sales are restricted"
        bounds.append(Bound(book.behind(-side.contra.best), name, "11.190(h)(4)(C)"))
    if part.displayed:
        name = f"{inside}, which its limit would lock or cross"
        bounds.append(Bound(book.behind(-offer), name, "11.190(h)(1)"))
        if instructions.post_only:
            name = f"one tick {ours.less} a displayed {theirs.order}, as it is Post Only"
            bounds.append(Bound(book.behind(-side.contra.displayed.best), name, "11.190(b)(20)"))
    else:
        if book.midpoint_constraint:
            name = "the midpoint, under the Midpoint Price Constraint"
            bounds.append(Bound(side.midpoint, name, "11.190(h)(2)"))
        if book.pilot_group == 3:
            name = f"{inside}, in Tick Pilot group 3"
            bounds.append(Bound(book.behind(-offer), name, "11.340(d)(4)(C)(ii)"))
        name = f"one tick {ours.less} the best displayed {theirs.order} on our book"
        bounds += [
            Bound(book.on_tick(-offer), f"the away {theirs.quote}", "11.190(h)(2)"),
            Bound(book.behind(-side.contra.displayed.best), name, "11.190(h)(2)"),
        ]
    return _binding(part.price, [*bounds, _band(book, side), _collar(side)], "where it had slid to")


def effective_limit_bound(plan: Plan) -> Bound:
    """Why an active order goes no further."""
    book, side, order = plan.book, plan.side, plan.taker
    instructions = order.instructions
    away = f"the away {words(side.contra).quote}"
    bounds = _limits(book, order, "11.230(a)")
    if instructions.pegged:
        bounds.append(_active_peg(book, side, instructions))
    if instructions.only_posts(order.limit):
        ours, theirs = words(side), words(side.contra)
        national = f"the {theirs.national}"
        for price, what in ((order.limit, "its limit"), (-side.contra.best, national)):
            name = f"a cent {ours.less} {what}, as it is Post Only"
            bounds.append(Bound(price - CENT, name, "11.190(b)(20)"))
    elif plan.cause == REFILLING:
        bounds.append(Bound(plan.effective_limit, "the price of its refill", "11.190(b)(2)"))
    if pricing.fails_short_sale_test(book, side, instructions, order.limit):
        for price in (book.behind(-side.contra.best), side.midpoint):
            name = "just above the NBB, as short sales are restricted"
            bounds.append(Bound(price, name, "11.190(h)(4)"))
    if not instructions.sweep:
        bounds.append(Bound(book.on_tick(-side.contra.away), away, "11.230(a)"))
    bounds += [_collar(side), _band(book, side)]
    if book.crossed and instructions.hidden:
        bounds.append(_midpoint(book, side, "")._replace(price=book.on_tick(-side.contra.best)))
    if plan.effective_limit < pricing.effective_limit(book, side, instructions, order.limit):
        name = "the price of a non-displayed order that it passes over"
        bounds.append(Bound(plan.effective_limit, name, "11.190(b)(11)(G)(iv)(b)"))
    return _binding(plan.effective_limit, bounds, f"as far past {away} as a crossed market allows")


def _binding(price: int, bounds: list[Bound], otherwise: str) -> Bound:
    return next((b for b in bounds if b.price == price), Bound(price, otherwise, "11.190(h)"))


def _limits(book: OrderBook, order: OpenOrder, rule: str) -> list[Bound]:
    rounded = Bound(book.working_limit(order.limit), "its limit, rounded to the tick", rule)
    return [Bound(order.limit, "its limit", rule), rounded]


def _collar(side: BookSide) -> Bound:
    return Bound(side.collar, "the collar", "11.190(f)")


def _band(book: OrderBook, side: BookSide) -> Bound:
    return Bound(book.on_tick(side.band), f"the {words(side).band} LULD band", "11.190(h)(5)")


def _resting_peg(book: OrderBook, side: BookSide, instructions: Instructions) -> Bound:
    price = pegs.resting_peg_price(book, side, instructions)
    ours, theirs = words(side), words(side.contra)
    rule = instructions.kind.rule
    if instructions.kind.under_last_sale and price < pegs.pegged_price(book, side, instructions):
        return Bound(price, "the last sale", rule)
    if instructions.kind.peg == AT_OFFSET:
        return Bound(price, f"the {ours.national} plus its offset", rule)
    if instructions.kind.peg == AT_CONTRA:
        offset = " plus its offset" if instructions.signed_offset(side.sign) else ""
        return Bound(price, f"the {theirs.national}{offset}", rule)
    if instructions.kind.peg == AT_MIDPOINT:
        return _midpoint(book, side, rule)
    assert instructions.kind.peg == BEHIND_PRIMARY, "a new `peg` needs its words in _resting_peg"
    if book.locked or book.crossed:
        name = f"one tick {ours.less} the {theirs.national}, as the market is {lock_or_cross(book)}"
        return Bound(price, name, "11.190(h)(3)")
    return Bound(price, f"one tick {ours.less} the {ours.national}", rule)


def _active_peg(book: OrderBook, side: BookSide, instructions: Instructions) -> Bound:
    price = pricing.active_peg_price(book, side, instructions)
    rule = instructions.kind.rule
    if price == ABSENT:
        return Bound(price, "no price, as its reference is missing", rule)
    if instructions.retail:
        return _midpoint(book, side, "11.232(e)(2)")
    if not instructions.discretionary or book.locked or book.crossed:
        return _resting_peg(book, side, instructions)._replace(price=price)
    if instructions.kind.discretion == TO_MIDPOINT:
        at_midpoint = price == side.midpoint
        return _midpoint(book, side, rule) if at_midpoint else Bound(price, "the last sale", rule)
    assert instructions.kind.discretion == TO_PRIMARY, "a new `discretion` needs its words here"
    if pegs.is_flagged(side, instructions):
        return Bound(price, "its resting price, as its flag is on", f"{rule}(K)")
    return Bound(price, f"the {words(side).national}", rule)


def _midpoint(book: OrderBook, side: BookSide, rule: str) -> Bound:
    if book.crossed:
        name = f"the {words(side.contra).national}, as the market is crossed"
        return Bound(side.midpoint, name, "11.190(h)(3)(D)(i)")
    return Bound(side.midpoint, "the midpoint", rule)


def lock_or_cross(book: OrderBook) -> str:
    return "locked" if book.locked else "crossed"
