"""Describes an order's part in an auction, 11.350, and in the halts and pauses that end in one.

Only `crowded_out` and `left_out` depend on the auction's other orders beyond its public price.
"""

from typing import Final

from slackwater import events
from slackwater.prices import format_price
from slackwater.research.explain.prices import dollars
from slackwater.research.explain.story import Remark
from slackwater.shards.book.order import NO_LIMIT, OpenOrder
from slackwater.shards.book.order_book import OrderBook
from slackwater.shards.book.priority import OrderPart
from slackwater.shards.rules.auction_book import waits_for
from slackwater.shards.rules.trading_state import present_status
from slackwater.times import format_time

_RULES: Final = {
    "opening": "11.350(c)",
    "closing": "11.350(d)",
    "halt": "11.350(e)",
    "volatility": "11.350(f)",
}
_OBSTACLES: Final = {
    "market_orders": "market orders would be left unfilled",
    "collar": "its price is outside the collar",
    "price_moved": "its price has moved too far in the last 15 seconds",
}
_SHORT_SALE: Final = "a restricted short sale is left out if the price would be at or below the NBB"


def state_of(book: OrderBook) -> tuple[str, int]:
    """Returns why a symbol does not trade, or an empty text, and the level of any breaker."""
    if not book.halted:
        return "", 0
    status = present_status(book)
    return status[0], status[4]


def stopped(book: OrderBook) -> Remark:
    """Describes a change of `state_of`."""
    state, breaker = state_of(book)
    if not state:
        return Remark("resumed", "The symbol resumes trading.")
    if breaker:
        then = ", and takes orders for a halt auction" if state == "accepting" else ""
        text = f"A level {breaker} market-wide breaker halts the symbol{then}."
        return Remark("halted", text, "11.280")
    if state == "paused":
        then = "a volatility auction" if book.listed else "the pause ends"
        text = f"After 15 s in a limit state the symbol is paused: nothing trades until {then}."
        return Remark("paused", text, "11.280")
    if state == "accepting":
        text = "The halt is lifted: the symbol takes orders, and trades again after a halt auction."
        return Remark("accepting", text, _RULES["halt"])
    return Remark("halted", "The symbol is halted: the order stays, and cannot trade.")


def queued(book: OrderBook, order: OpenOrder) -> Remark:
    """Says which match an order that is off the book waits for."""
    tif = order.instructions.tif
    if tif.on_close:
        kind = "closing"
    elif book.is_reopening() and not tif.on_open and waits_for(book, order, "halt"):
        kind = _reopening(book)
    elif book.listed and not book.is_reopening() and waits_for(book, order, "opening"):
        kind = "opening"
    elif book.listed:
        text = "Queued, off the book, until the symbol opens or reopens."
        return Remark("queued", text, "11.350(a)")
    else:
        return Remark("queued", "Queued, off the book, for the opening match.", "11.231(a)")
    return Remark("queued", f"Queued, unseen, for the {kind} auction.", _RULES[kind])


def _reopening(book: OrderBook) -> str:
    return "volatility" if book.suspension is not None and book.suspension.band else "halt"


def cancel_deferred() -> Remark:
    text = "It would be canceled, but it is locked in: it waits for its auction."
    return Remark("locked_in", text, "11.350(a)")


def extended(book: OrderBook, why: str) -> Remark:
    """Describes an extension, which the auction's public information shows too."""
    assert book.suspension is not None, "only a reopening is extended"
    kind, due = _reopening(book), format_time(book.suspension.scheduled_ns)[11:19]
    text = f"The {kind} auction is extended to {due}, as {_OBSTACLES[why]}."
    return Remark("extended", text, _RULES[kind])


def ranked(order: OpenOrder, kind: str, parts: list[OrderPart], price: int) -> Remark:
    """Describes an order's place in an auction. `parts` are its own, as they rank there."""
    if not parts:
        return _takes_no_part(order, kind)
    best = max(part.price for part in parts)
    ranks = " and ".join(dict.fromkeys(dollars(part.price) for part in parts))
    place = "first, as a market order," if best == NO_LIMIT else f"at {ranks}"
    short_of_it = ", beyond where the order ranks" if best < price * order.sign else ""
    text = f"Ranks {place} in the {kind} auction. {_outcome(price)}{short_of_it if price else ''}."
    return Remark("auction", text, _RULES[kind])


def _outcome(price: int) -> str:
    return f"Its price is {format_price(price)}" if price else "Nothing trades in it"


def _takes_no_part(order: OpenOrder, kind: str) -> Remark:
    instructions = order.instructions
    if instructions.minimum or instructions.provider:
        why = "it takes no provider and no minimum"
    elif instructions.pegged and kind != "closing":
        why = "only the close takes pegs"
    elif order.queued:
        why = "the order waits for a later one"
    else:
        why = "the order cannot trade in this market"
    return Remark("auction", f"Left out of the {kind} auction: {why}.", _RULES[kind])


def as_restricted_short(kind: str, price: int) -> Remark:
    """What a member is told of a restricted short sale, whether or not it was left out."""
    text = f"The {kind} auction runs, where {_SHORT_SALE}. {_outcome(price)}."
    return Remark("auction", text, _RULES[kind])


def left_out(kind: str, price: int) -> Remark:
    text = f"Left out of the {kind} auction: {_SHORT_SALE}. {_outcome(price)}."
    return Remark("auction", text, _RULES[kind])


def crowded_out(kind: str, shares: int) -> Remark:
    text = f"{shares:,} of its shares met the auction's price, but the other side ran out"
    text += " before their turn."
    return Remark("behind", text, _RULES[kind], near_miss=True)


def filled(kind: str) -> tuple[str, str]:
    """Returns how an auction's fill came about, and its rule."""
    return f"in the {kind} auction", _RULES[kind]


def remainder(event: events.Canceled, kind: str) -> Remark:
    cause = f"as the {kind} auction left them unfilled"
    text = f"Its {event.qty:,} open shares are canceled, {cause}."
    return Remark("canceled", text, _RULES[kind], reason=cause)
