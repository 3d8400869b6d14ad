"""Describes what happened to an order: its events, its turns as the taker, and its moves."""

from typing import Final, get_args

from slackwater import events, messages
from slackwater.fields import check_covers
from slackwater.notices import COUNTERPARTY
from slackwater.prices import format_price
from slackwater.rejections import REJECTIONS
from slackwater.research.explain import auctions
from slackwater.research.explain.prices import (
    dollars,
    effective_limit_bound,
    resting_bound,
    words,
)
from slackwater.research.explain.story import Remark
from slackwater.shards.book.instructions import NAMES
from slackwater.shards.book.kinds import KINDS
from slackwater.shards.book.order import ABSENT, NO_LIMIT, OpenOrder
from slackwater.shards.book.order_book import OrderBook
from slackwater.shards.book.priority import OrderPart
from slackwater.shards.rules.matching import ENTERING, MOVING, RECHECKING, REFILLING, Plan
from slackwater.shards.rules.pricing import effective_limit_within
from slackwater.times import format_time

_CANCELS: Final = {
    "user": ("at its user's request", "11.190(d)"),
    "disconnect": ("as its user disconnected", ""),
    "unfilled": ("as they could neither trade now nor rest", "11.230(a)"),
    "expired": ("as its time in force ended", "11.190(c)"),
    "min_qty": ("as they are fewer than its minimum", "11.190(b)(11)(G)"),
    "aiq": ("by self-trade prevention", "11.190(e)(2)"),
    "post_only": ("as it is Post Only and would lock or cross a quote", "11.190(b)(20)"),
    "follow_up": ("as it is still behind the quote after stepping back", "11.190(b)(7)"),
    "risk": ("as its user is blocked by a risk control", "11.380"),
}
_REJECTION_RULES: Final = {  # by reason, or by the text of one that has several causes
    "bad_post_only": "11.190(b)(20)",
    "bad_trade_now": "11.190(b)(21)",
    "bad_follow_up": "11.190(b)(7)",
    REJECTIONS["auction_order"][1]: "11.350(a)",
    REJECTIONS["offset_range"][1]: KINDS["market_peg"].rule,
    **dict.fromkeys(("not_listed", "locked_in", "locked_out", "beyond_collar"), "11.350(a)"),
    "risk": "11.380",
}
_CAUSES: Final = {
    ENTERING: ("It is active", ""),
    MOVING: ("It can move toward its limit, so it is active", "11.230(a)(4)(E)"),
    REFILLING: ("Its refill would lock or cross a displayed order, so it is active", ""),
    RECHECKING: ("Recheck makes it active", "11.230(a)(4)(D)"),
}
_SIDES: Final = {
    "buy": "buy",
    "sell": "sell",
    "short": "sell short",
    "short_exempt": "sell short exempt",
}
_INSTRUCTIONS: Final = (  # those that `accepted` puts into words
    *("short", "tif", "kind", "max_floor", "display_range", "min_qty", "min_qty_method"),
    *("offset", "guard", "sweep", "retail", "routable", "aiq_group", "aiq"),
    *("post_only", "trade_now", "follow_up"),
)
_EVENTS: Final = (  # those that `of_event` or the narrator itself handles
    *(events.Rejected, events.CancelRejected, events.Replaced, events.Canceled, events.Restated),
    *(events.Routed, events.Accepted, events.Trade, events.Signal, events.Book),
    *(events.Auction, events.Official, events.StatusChanged, events.Broken, events.Risk),
)

_ADVICE: Final = "describe it in research/explain/descriptions.py, and list it at the top there"
check_covers(get_args(events.CancelReason), _CANCELS, _ADVICE)
check_covers(get_args(events.RestateReason), ("aiq", "d_limit"), _ADVICE)
check_covers(get_args(events.Event), _EVENTS, _ADVICE)
check_covers(get_args(messages.Side), _SIDES, _ADVICE)
check_covers(NAMES, _INSTRUCTIONS, _ADVICE)


def accepted(event: events.Accepted, order: OpenOrder) -> Remark:
    """Describes an order's acceptance, with all its instructions."""
    instructions = order.instructions
    spread = f" ± {instructions.display_range:,}" if instructions.display_range else ""
    tif = instructions.tif_name
    tif = f"on {tif}" if instructions.auction_only else tif.upper()
    if_locking = "cancel" if instructions.cancels_if_locking else "slide"
    if_behind = "cancel" if instructions.cancels_on_follow_up else "reprice"
    phrases = {
        instructions.kind.title: True,
        tif: True,
        f"until {format_time(order.expires_ns)[11:29].rstrip('0').rstrip('.')}": instructions.timed,
        f"offset {format_price(instructions.offset)}": instructions.offset,
        "non-displayed": instructions.hidden and not instructions.pegged,
        f"displaying {instructions.max_floor:,}{spread}": instructions.max_floor,
        f"minimum {instructions.minimum:,} ({instructions.method})": instructions.minimum,
        "guarded by imbalance": instructions.guarded_by_imbalance,
        "Trade-at ISO" if instructions.trade_at_sweep else "ISO": instructions.sweep,
        "Retail": instructions.retail,
        "Retail Liquidity Provider": instructions.provider,
        "routable": instructions.routable,
        f"Post Only ({if_locking})": instructions.post_only,
        "Trade Now": instructions.asks_trade_now,
        f"follow-up ({if_behind})": instructions.follows_up,
        f"AIQ group {instructions.aiq_group!r} ({instructions.aiq})": instructions.in_aiq_group,
    }
    given = ", ".join(name for name, applies in phrases.items() if applies)
    side = _SIDES[event.side]
    limit = "" if event.price is None else f" at {format_price(event.price)}"
    text = f"Accepted after the speed bump: {side} {event.qty:,}{limit}; {given}."
    return Remark("accepted", text, "11.510")


def of_event(event: events.Event) -> Remark | None:
    """Describes any event of one order, except its acceptance and its trades."""
    match event:
        case events.Rejected(reason=reason, text=text):
            return Remark("rejected", f"Rejected ({reason}): {text}.", _rule_of(event))
        case events.CancelRejected(reason=reason, text=text, request=request):
            text = f"A {request} was rejected ({reason}): {text}."
            return Remark("cancel_rejected", text, _rule_of(event))
        case events.Replaced(qty=qty, price=price):
            limit = "no limit" if price is None else f"a limit of {format_price(price)}"
            return Remark("replaced", f"Replaced: {qty:,} in all, with {limit}.", "11.190(d)")
        case events.Canceled(qty=qty, reason=why):
            cause, rule = _CANCELS[why]
            text = f"Its {qty:,} open shares are canceled, {cause}."
            return Remark("canceled", text, rule, reason=cause)
        case events.Restated(qty=qty, reason="aiq"):
            text = f"Cut to {qty:,} open shares, by self-trade prevention."
            return Remark("restated", text, "11.190(e)(2)(E)")
        case events.Restated(price=int(price), reason="d_limit"):
            text = f"Its limit steps back to {format_price(price)}, behind the unstable quote."
            return Remark("restated", text, "11.190(b)(7)")
        case events.Routed(qty=qty, price=price, venue=venue):
            text = f"Routed to {venue}, which fills {qty:,} at {format_price(price)} (simulated)."
            return Remark("routed", text, "11.230(b)", reason="routed away (simulated)")
    return None


def _rule_of(event: events.Rejected | events.CancelRejected) -> str:
    return _REJECTION_RULES.get(event.reason) or _REJECTION_RULES.get(event.text, "")


def followed_up(book: OrderBook, order: OpenOrder, nbb: int) -> Remark:
    quote = f"the {words(book.side_of(order)).national} of {dollars(nbb)}"
    text = f"10 ms after the latest determination, it is still behind {quote}."
    return Remark("follow_up", text, "11.190(b)(7)")


def moved_up(price: int) -> Remark:
    text = f"Its limit follows the quote to {format_price(price)}, within its entered limit."
    return Remark("restated", text, "11.190(b)(7)")


def traded(trade: events.Trade, side: str, auction_kind: str | None) -> Remark:
    fill = f"{'Buys' if side == 'buy' else 'Sells'} {trade.qty:,} at {format_price(trade.price)}"
    facts = trade.conditions
    taking = trade.taker == side
    if (trade.sell_user if side == "buy" else trade.buy_user) == COUNTERPARTY:
        how, rule = "with a scenario's simulated counterparty", ""
    elif "auction" in facts and auction_kind:
        how, rule = auctions.filled(auction_kind)
    elif trade.taker is None:
        how, rule = "in the opening match", "11.231"
    elif "trade_now" in facts:
        how = "taking a Post Only order by" if taking else "as it posts, to an order with"
        how, rule = f"{how} Trade Now", "11.190(b)(21)"
    elif "discretion" in facts:
        whose = "with a peg that uses" if taking else "using"
        how, rule = f"{whose} the least discretion needed", "11.220(a)(1)(C)(vii)"
    elif "retail" in facts:
        how = f"{'as' if taking else 'with'} a Retail order, at the resting price"
        rule = "11.232(e)(3)"
    elif taking:
        how = f"taking {'displayed' if 'displayed' in facts else 'non-displayed'} shares"
        rule = "11.230(a)(4)"
    elif "recheck" in facts:
        how, rule = "to an order made active by Recheck", "11.230(a)(4)(D)"
    else:
        how, rule = "as the first resting order in priority that can trade", "11.220(a)(1)"
    return Remark("trade", f"{fill}, {how}.", rule, reason=how)


def active(plan: Plan, finds_nothing: bool) -> Remark:
    """Describes an order's turn as the taker: why it is active, and how far it goes."""
    cause, rule = _CAUSES[plan.cause]
    bound = effective_limit_bound(plan)
    if plan.effective_limit == NO_LIMIT:
        how_far = "with nothing to bound its price"
    elif plan.effective_limit == ABSENT:
        how_far = "but has no price, as its reference is missing"
    else:
        how_far = f"with an effective limit of {dollars(plan.effective_limit)}: {bound.name}"
    nothing = " Nothing there trades with it." if finds_nothing else ""
    return Remark("active", f"{cause}, {how_far}.{nothing}", rule or bound.rule)


def needs_routing(plan: Plan) -> Remark | None:
    """Says that only `routable` keeps an order that cannot rest from an away quote, if so."""
    book, side, order = plan.book, plan.side, plan.taker
    instructions = order.instructions
    if instructions.routable or side.contra.away == ABSENT:
        return None
    routable = instructions.amended({"routable": True})
    furthest = effective_limit_within(book, side, routable, order.limit, NO_LIMIT)
    if routable.rejection is not None or furthest < -side.contra.away:
        return None
    quote = f"The {words(side.contra).quote} of {dollars(side.contra.away)} is at an away venue"
    return Remark("not_routable", f"{quote}: the order needs `routable` to take it.", "11.230(b)")


def obstacle(plan: Plan) -> str:
    """Says why an order that cannot rest has shares left, from its own instructions alone."""
    instructions = plan.taker.instructions
    if plan.effective_limit == ABSENT:
        return "It had no price, as the quote that it follows was missing."
    within = "on our book"
    if plan.effective_limit != NO_LIMIT:
        bound = effective_limit_bound(plan).name
        within = f"within its effective limit of {dollars(plan.effective_limit)} ({bound})"
    if instructions.fill_or_kill:
        return f"It is fill-or-kill, and could not trade all its shares {within}."
    if instructions.minimum:
        return f"It could not trade its minimum of {instructions.minimum:,} shares {within}."
    more = "more " if plan.traded or plan.taker.leaves_qty < plan.taker.order_qty else ""
    return f"No {more}{words(plan.side.contra).order} orders {within} could trade with it."


def rests(book: OrderBook, part: OrderPart, before: OrderPart | None, refilled: bool) -> Remark:
    """Describes a part of an order that is new, or has a new price or priority sequence."""
    bound = resting_bound(book, part)
    shares = f"{part.shares:,} {'displayed' if part.displayed else 'non-displayed'}"
    place = f"{dollars(part.price)}: {bound.name}"
    if refilled:
        text = f"Refills to {shares}, last in time at {place}."
        return Remark("refilled", text, "11.190(b)(2)")
    if before is None:
        return Remark("rests", f"Rests {shares} at {place}.", bound.rule)
    if before.price == part.price:
        text = f"Its {shares} go last in time at {place}."
        return Remark("moved", text, "11.220(a)(1)(C)")
    return Remark("moved", f"Its {shares} move to {place}.", bound.rule)


def collared(order: OpenOrder) -> Remark:
    text = f"It would rest beyond the collar, so its limit becomes {dollars(order.limit)}."
    return Remark("collared", text, "11.190(f)")


def parked(order: OpenOrder) -> Remark:
    kind = order.instructions.kind
    if not order.instructions.pegged:
        return Remark("parked", "Parked: no price above zero is open to it.", "11.190(h)(2)")
    side = "the other side" if order.instructions.follows_contra else "its own side"
    needs = "both sides" if kind.needs_both_sides else side
    sale = ", a last sale" if kind.under_last_sale else ""
    text = f"Parked, unable to trade: it needs {needs} of the NBBO{sale} and a price above zero."
    return Remark("parked", text, kind.rule)


def in_opening(order: OpenOrder, parts: list[OrderPart], price: int) -> Remark:
    """Describes an order's place in the opening match. `parts` are its own, as they rank there."""
    if not parts:
        barred = order.instructions.minimum or order.instructions.provider
        why = (
            "it takes no provider and no minimum"
            if barred
            else "the order cannot trade in this market"
        )
        return Remark("opening", f"Left out of the opening match: {why}.", "11.231(a)")
    ranks = " and ".join(dict.fromkeys(dollars(part.price) for part in parts))
    if not price:
        outcome = "Nothing trades: no buy and sell meet within the away quote and the bands."
    else:
        outcome = f"The opening price is {format_price(price)}."
    return Remark("opening", f"Ranks at {ranks} in the opening match. {outcome}", "11.231(a)(1)")
