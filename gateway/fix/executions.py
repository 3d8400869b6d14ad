"""The bodies of ExecutionReports and OrderCancelRejects.

Every coded tag comes from a reason code or the order's state, never from a text.
tests/gateway/fix/test_executions.py checks that the tables here cover every code.
"""
# Compiled with mypyc.

from decimal import Decimal
from typing import Any, Final

from slackwater.events import Broken
from slackwater.fees import fee_code
from slackwater.gateway.fix.codec import SOH, FieldWriter, field, from_unicode
from slackwater.gateway.fix.stored_state import FixOrderState
from slackwater.prices import format_price
from slackwater.records import layouts
from slackwater.records.names import user_of
from slackwater.records.reader import RecordReader

# OrdStatus, and the ExecType of the report that brings it.
PENDING_NEW: Final = "A"
NEW: Final = "0"
PARTLY_FILLED: Final = "1"
FILLED: Final = "2"
CANCELED: Final = "4"
REPLACED: Final = "5"
REJECTED: Final = "8"
RESTATED: Final = "D"
PENDING_CANCEL: Final = "6"
PENDING_REPLACE: Final = "E"
_ENDED: Final = {FILLED, CANCELED, REJECTED}

OUR_MIC: Final = "IEXG"
NO_FILL: Final = "32=0\x0131=0\x01"  # without them, some clients work a fill out from LeavesQty
ROUTED: Final = "851=3\x019730=TL\x01"  # it took a quote that an away venue displayed

_OF_BREAK: Final = frozenset(("54", "55", "65", "31", "32", "382", "375", "9730", "12", "13"))

# OrdRejReason (103)
_BROKER_OPTION: Final = 0
_UNKNOWN_SYMBOL: Final = 1
_EXCHANGE_CLOSED: Final = 2
_EXCEEDS_LIMIT: Final = 3
_TOO_LATE_TO_ENTER: Final = 4
_NO_SUCH_ORDER: Final = 5
_DUPLICATE_ORDER: Final = 6

ORD_REJ_REASONS: Final = {
    "bad_symbol": _UNKNOWN_SYMBOL,
    "too_many_symbols": _UNKNOWN_SYMBOL,
    "unknown_symbol": _UNKNOWN_SYMBOL,
    "market_closed": _EXCHANGE_CLOSED,
    "wrong_session": _EXCHANGE_CLOSED,
    "too_many_orders": _EXCEEDS_LIMIT,
    "rate_limit": _EXCEEDS_LIMIT,
    "risk": _EXCEEDS_LIMIT,
    "locked_in": _TOO_LATE_TO_ENTER,
    "locked_out": _TOO_LATE_TO_ENTER,
    "duplicate_id": _DUPLICATE_ORDER,
    "bad_aiq": _BROKER_OPTION,
    "bad_expiry": _BROKER_OPTION,
    "bad_field": _BROKER_OPTION,
    "bad_follow_up": _BROKER_OPTION,
    "bad_id": _BROKER_OPTION,
    "bad_min_qty": _BROKER_OPTION,
    "bad_offset": _BROKER_OPTION,
    "bad_post_only": _BROKER_OPTION,
    "bad_price": _BROKER_OPTION,
    "bad_qty": _BROKER_OPTION,
    "bad_reserve": _BROKER_OPTION,
    "bad_retail": _BROKER_OPTION,
    "bad_routing": _BROKER_OPTION,
    "bad_side": _BROKER_OPTION,
    "bad_sweep": _BROKER_OPTION,
    "bad_tif": _BROKER_OPTION,
    "bad_trade_now": _BROKER_OPTION,
    "beyond_collar": _BROKER_OPTION,
    "forbidden": _BROKER_OPTION,
    "halted": _BROKER_OPTION,
    "missing_field": _BROKER_OPTION,
    "not_listed": _BROKER_OPTION,
    "scenario": _BROKER_OPTION,
    "unknown_field": _BROKER_OPTION,
    "unknown_order": _BROKER_OPTION,
    "unknown_trade": _BROKER_OPTION,
}
"""OrdRejReason (103) for every reason code. A code from an operator's own tape gets 0."""

OVER_LIMIT: Final = "103=3\x01"
"""Ends the `unechoed_fields` of an order whose size or price was over the limit.

Such an order has the same reason code as any other bad size or price, but another OrdRejReason.
Its rejection may come after a restart, so the fact is stored with the order.
"""

# CxlRejReason (102). The order's state or a lock-in decides it: all else is the exchange's option.
TOO_LATE: Final = 0
UNKNOWN_ORDER: Final = 1
EXCHANGE_OPTION: Final = 2
ALREADY_PENDING: Final = 3

RESTATEMENT_REASONS: Final = {"d_limit": 3, "aiq": 4}
"""ExecRestatementReason (378) for every reason of a `Restated` event."""

CANCEL_ANSWERS_REQUEST: Final = {
    "user": True,
    "disconnect": False,
    "unfilled": False,
    "expired": False,
    "min_qty": False,
    "aiq": False,
    "post_only": False,
    "follow_up": False,
    "risk": False,
}
"""For every cancel reason, whether the event answers the order's pending cancel or replace."""

_TAKERS: Final = list(layouts.TAKERS)
_LIQUIDITY_FIELDS: Final[dict[tuple[bool | None, int, bool, str], str]] = {}


def has_ended(order: FixOrderState) -> bool:
    """Whether the order has left the book, or never reached it."""
    status: str = order.status
    return status in _ENDED


def execution_report(
    order: FixOrderState, exec_id: str, exec_type: str, cl_ord_id: str, more: str
) -> str:
    """Returns an ExecutionReport's body, but for its TransactTime.

    `more` holds the event's own fields.
    """
    out = FieldWriter()
    out.add(37, order.order_id)
    out.add(17, exec_id)
    out.add(20, "0")
    out.add(150, exec_type)
    out.add(39, order.status)
    out.add(11, cl_ord_id)
    out.add_fields(more)
    if exec_type != PARTLY_FILLED and exec_type != FILLED:
        out.add_fields(NO_FILL)
    _add_state(out, order)
    return out.text()


def status_report(order: FixOrderState, cl_ord_id: str) -> str:
    """Returns the answer to an OrderStatusRequest for `cl_ord_id`, but for its TransactTime."""
    status, pending = order.status, order.pending
    more = field(11, order.cl_ord_id)
    if pending is not None and pending.cl_ord_id == cl_ord_id:
        more = field(11, cl_ord_id) + field(41, order.cl_ord_id)
    elif cl_ord_id != order.cl_ord_id:
        more += field(41, cl_ord_id)
    if pending is not None and not has_ended(order):
        status = PENDING_REPLACE if pending.is_replace else PENDING_CANCEL
    if order.order_id == "NONE":
        more += f"103={_NO_SUCH_ORDER}\x01{_why('unknown_order', 'no order goes by this ClOrdID')}"
    out = FieldWriter()
    out.add(37, order.order_id)
    out.add_fields(f"17=0\x0120=3\x01150={status}\x0139={status}\x01{more}{NO_FILL}")
    _add_state(out, order)
    return out.text()


def _add_state(out: FieldWriter, order: FixOrderState) -> None:
    """Appends the order's instructions and quantities, with which every report ends."""
    qty: int = order.qty
    filled: int = order.filled
    min_qty = order.min_qty
    out.add_fields(order.echoed_fields)
    out.add(1, order.account)
    out.add_price(44, order.price)
    out.add_price(211, order.offset)
    if min_qty is not None:
        out.add_number(110, min_qty)
    out.add_number(38, qty)
    out.add_number(14, filled)
    out.add_number(151, 0 if has_ended(order) else qty - filled)
    if filled:
        out.add_price(6, (2 * order.value + filled) // (2 * filled))
    else:
        out.add(6, "0")


def fill(qty: int, price: int, venue: str, liquidity: str) -> str:
    """Returns the fields of one fill."""
    out = FieldWriter()
    out.add_number(32, qty)
    out.add_price(31, price)
    out.add(30, from_unicode(venue))
    out.add_number(382, 1)
    out.add(375, OUR_MIC)
    out.add_fields(liquidity)
    return out.text()


def liquidity_of(trade: RecordReader, side: str) -> str:
    """Returns tags 851 and 9730, and any fee, for the `buy` or the `sell` order of a trade."""
    one_firm = trade.affiliated or trade.user == user_of(trade.data, trade.names_end)
    taker = _TAKERS[trade.taker]
    is_taker = None if taker is None else taker == side
    if not trade.has_tail:
        return _liquidity(is_taker, trade.conditions, one_firm, "")
    given: dict[str, Any] = layouts.decode_tail(trade.tail)
    liquidity = _liquidity(is_taker, trade.conditions, one_firm, given.get(side + "_code", ""))
    return liquidity + commission(given.get(side + "_fee"))


def _liquidity(is_taker: bool | None, bits: int, one_firm: bool, code: str) -> str:
    """`code` is the trade's own, which it has unless the rest says it all."""
    key = (is_taker, bits, one_firm, code)
    fields = _LIQUIDITY_FIELDS.get(key)
    if fields is None:
        conditions = [name for bit, name in enumerate(layouts.CONDITIONS) if bits >> bit & 1]
        removed = 9 if "recheck" in conditions else 2
        indicator = 4 if is_taker is None else removed if is_taker else 1
        code = code or fee_code(is_taker, conditions, "", one_firm)
        fields = _LIQUIDITY_FIELDS[key] = f"851={indicator}\x019730={code}\x01"
    return fields


def commission(fee: Decimal | str | None) -> str:
    """Returns Commission and CommType for a fill's whole fee, or nothing if fees are off."""
    return "" if fee is None else f"12={Decimal(fee):f}\x0113=3\x01"


def broken_fill(order: FixOrderState, cl_ord_id: str, last: str) -> str:
    """Returns the fields of a fill's report that its break repeats. `last` is from `fill`."""
    parts = (order.echoed_fields + last).split(SOH)
    repeated = "".join([part + SOH for part in parts if part.partition("=")[0] in _OF_BREAK])
    return field(37, order.order_id) + field(11, cl_ord_id) + field(1, order.account) + repeated


def unknown_fill(broken: Broken, side: str) -> str:
    """Does as `broken_fill`, for a fill that is no longer remembered."""
    id, code = (broken.buy, "1") if side == "buy" else (broken.sell, "2")
    last = fill(broken.qty, broken.price, "", "")
    why = _why("unknown_fill", "the fill's report is no longer kept: 11 is the first ClOrdID")
    return f"37=NONE\x01{field(11, from_unicode(id))}55={broken.symbol}\x0154={code}\x01{last}{why}"


def restatement(reason: str, price: int | None) -> str:
    """Returns the fields that say why the exchange changed an order, and a D-Limit's new limit."""
    code = RESTATEMENT_REASONS[reason]
    new_limit = (
        field(9690, format_price(price)) if reason == "d_limit" and price is not None else ""
    )
    return f"378={code}\x01{new_limit}{field(58, reason)}"


def rejection(order: FixOrderState, reason: str, text: str) -> str:
    """Returns OrdRejReason, and a Text that starts with the reason code."""
    code = ORD_REJ_REASONS.get(reason, _BROKER_OPTION)
    if reason in ("bad_qty", "bad_price") and order.unechoed_fields.endswith(OVER_LIMIT):
        code = _EXCEEDS_LIMIT
    return f"103={code}\x01{_why(reason, text)}"


def cancel_reject(
    ids: str, status: str, is_replace: bool, code: int, reason: str, text: str
) -> str:
    """Returns an OrderCancelReject's body. `ids` are the OrderID, ClOrdID and OrigClOrdID."""
    return f"{ids}39={status}\x01434={2 if is_replace else 1}\x01102={code}\x01{_why(reason, text)}"


def _why(reason: str, text: str) -> str:
    return field(58, from_unicode(f"{reason}: {text}"))
