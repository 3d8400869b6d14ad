"""The bodies of ExecutionReports and OrderCancelRejects."""
# Compiled with mypyc.

from typing import Final

from slackwater.events import Trade
from slackwater.gateway.fix.codec import field, from_unicode
from slackwater.gateway.fix.state import Ticket
from slackwater.prices import format_price

# OrdStatus, and the ExecType of the report that brings it.
PENDING_NEW: Final = "A"
NEW: Final = "0"
PARTLY_FILLED: Final = "1"
FILLED: Final = "2"
CANCELED: Final = "4"
REPLACED: Final = "5"
REJECTED: Final = "8"
RESTATED: Final = "D"

# CxlRejReason
TOO_LATE: Final = 0
UNKNOWN_ORDER: Final = 1
EXCHANGE_OPTION: Final = 2
ALREADY_PENDING: Final = 3

OUR_MIC: Final = "IEXG"
ROUTED: Final = "851=3\x019730=TL\x01"  # it took a quote that an away venue displayed

_ORD_REJ_REASONS: Final = {
    "bad_symbol": 1,
    "too_many_symbols": 1,
    "market_closed": 2,
    "wrong_session": 2,
    "too_many_orders": 3,
    "rate_limit": 3,
    "duplicate_id": 6,
}


def has_ended(ticket: Ticket) -> bool:
    """Whether the order has left the book, or never reached it."""
    status: str = ticket.status
    return status in (FILLED, CANCELED, REJECTED)


def execution_report(ticket: Ticket, exec_id: str, exec_type: str, stamp: str, more: str) -> str:
    """The order as it stands. Its ClOrdID, and all that is special to the event, are in `more`."""
    qty: int = ticket.qty
    filled: int = ticket.filled
    value: int = ticket.value
    leaves = 0 if has_ended(ticket) else qty - filled
    average = format_price((2 * value + filled) // (2 * filled)) if filled else "0"
    terms: str = ticket.terms
    terms += field(1, ticket.account) + _price(44, ticket.price) + _price(211, ticket.offset)
    if ticket.min_qty is not None:
        terms += f"110={ticket.min_qty}\x01"
    order_id: str = ticket.order_id
    status: str = ticket.status
    return (
        f"37={order_id}\x0117={exec_id}\x0120=0\x01150={exec_type}\x0139={status}\x01{more}{terms}"
        f"38={qty}\x0114={filled}\x01151={leaves}\x016={average}\x0160={stamp}\x01"
    )


def _price(tag: int, price: int | None) -> str:
    return "" if price is None else f"{tag}={format_price(price)}\x01"


def fill(qty: int, price: int, venue: str, liquidity: str) -> str:
    """The fields of one fill."""
    return f"32={qty}\x0131={format_price(price)}\x01{field(30, from_unicode(venue))}{liquidity}"


def liquidity_of(trade: Trade, side: str) -> str:
    """LastLiquidityInd and TradeLiquidityIndicator, for the `buy` or `sell` order of a trade."""
    if trade.taker is None:
        return "851=4\x019730=X\x01"
    conditions = trade.conditions
    lit = "L" if "displayed" in conditions else "I"
    if trade.taker != side:
        return f"851=1\x019730=M{lit}{'A' if 'provider' in conditions else ''}\x01"
    suffix = ("Q" if "unstable" in conditions else "") + ("R" if "retail" in conditions else "")
    return f"851={9 if 'recheck' in conditions else 2}\x019730=T{lit}{suffix}\x01"


def restatement(reason: str, price: int | None) -> str:
    """Why the exchange changed an order."""
    if reason == "d_limit":
        return f"378=3\x01{_price(9690, price)}58=d_limit\x01"
    return "378=4\x01" + field(58, reason)


def rejection(reason: str, text: str) -> str:
    """OrdRejReason, and a Text that starts with the exchange's code."""
    is_too_large = "is over the limit" in text and reason in ("bad_qty", "bad_price")
    return f"103={3 if is_too_large else _ORD_REJ_REASONS.get(reason, 0)}\x01{_why(reason, text)}"


def cancel_reject(
    ids: str, status: str, is_replace: bool, code: int, reason: str, text: str
) -> str:
    """`ids` are the OrderID, ClOrdID and OrigClOrdID."""
    return f"{ids}39={status}\x01434={2 if is_replace else 1}\x01102={code}\x01{_why(reason, text)}"


def _why(reason: str, text: str) -> str:
    return field(58, from_unicode(f"{reason}: {text}"))
