"""The bodies of ExecutionReports and OrderCancelRejects.

Every coded tag comes from a reason code or the order's state, never from a text.
tests/gateway/fix/test_executions.py checks that the tables here cover every code.
"""
# Compiled with mypyc.

from decimal import Decimal
from typing import Any, Final, final

from mypy_extensions import i64

from slackwater.events import Broken
from slackwater.fees import fee_code
from slackwater.gateway.fix.codec import (
    SEPARATOR,
    SOH,
    FieldWriter,
    field,
    from_unicode,
    write_digits,
)
from slackwater.gateway.fix.orders import PENDING_CANCEL, PENDING_REPLACE, FixOrder
from slackwater.prices import format_price
from slackwater.records import layouts
from slackwater.records.reader import RecordReader

OUR_MIC: Final = "IEXG"
NO_ORDER_ID: Final = b"NONE"
NO_FILL: Final = b"32=0\x0131=0\x01"  # without them, some clients work a fill out from LeavesQty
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

OVER_LIMIT: Final = b"103=3\x01"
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

CANCEL_ANSWERS_REQUEST: Final[dict[str, bool]] = {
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

_CONDITION_SETS: Final = 1 << len(layouts.CONDITIONS)
_BUYER_TAKES: Final = list(layouts.TAKERS).index("buy")
_NOBODY_TAKES: Final = list(layouts.TAKERS).index(None)
_ROLES: Final[list[bool | None]] = [None, False, True]  # whether an order was the taker
_FILL_FIELDS: Final = [b""] * (len(_ROLES) * 2 * _CONDITION_SETS)  # each made when first needed


@final
class FixExecution:
    """What an ExecutionReport tells of its event. `begin` makes it the next event's.

    Attributes:
        id_prefix, number: The two parts of the ExecID.
        previous: The OrigClOrdID, if there is one.
        last_qty, last_price: The fill, or 0.
        more: The event's other fields.
    """

    def __init__(self, id_prefix: bytes, number: i64) -> None:
        self.id_prefix = id_prefix
        self.number = number
        self.type: i64 = 0
        self.previous = b""
        self.last_qty: i64 = 0
        self.last_price: i64 = 0
        self.more = b""

    def begin(self, exec_type: i64, previous: bytes, more: bytes) -> None:
        """Takes the next ExecID, for an event that has no fill so far."""
        self.number += 1
        self.type, self.previous, self.more = exec_type, previous, more
        self.last_qty = 0

    @property
    def id(self) -> str:
        """The ExecID."""
        return f"{self.id_prefix.decode()}{self.number}"


def add_report(
    out: FieldWriter, order: FixOrder, execution: FixExecution, cl_ord_id: bytes
) -> None:
    """Appends an ExecutionReport's body, but for its TransactTime."""
    out.add(37, order.order_id)
    out.begin(17)
    out.out.write(execution.id_prefix)
    write_digits(out.out, execution.number, 1)
    out.out.append(SEPARATOR)
    out.add_fields(b"20=0\x01")
    out.add_character(150, execution.type)
    out.add_character(39, order.status)
    out.add(11, cl_ord_id)
    out.add(41, execution.previous)
    if execution.last_qty:
        _add_fill(out, execution.last_qty, execution.last_price, execution.more)
    else:
        out.add_fields(execution.more)
        out.add_fields(NO_FILL)
    _add_state(out, order)


def add_status(out: FieldWriter, order: FixOrder, cl_ord_id: bytes) -> None:
    """Appends the answer to an OrderStatusRequest for `cl_ord_id`, but for its TransactTime."""
    status, pending = order.status, order.pending
    if pending is not None and not order.has_ended:
        status = PENDING_REPLACE if pending.is_replace else PENDING_CANCEL
    out.add(37, order.order_id)
    out.add_fields(b"17=0\x0120=3\x01")
    out.add_character(150, status)
    out.add_character(39, status)
    if pending is not None and pending.cl_ord_id == cl_ord_id:
        out.add(11, cl_ord_id)
        out.add(41, order.cl_ord_id)
    else:
        out.add(11, order.cl_ord_id)
        if cl_ord_id != order.cl_ord_id:
            out.add(41, cl_ord_id)
    if order.order_id == NO_ORDER_ID:
        out.add_number(103, _NO_SUCH_ORDER)
        out.add(58, _why("unknown_order", "no order goes by this ClOrdID"))
    out.add_fields(NO_FILL)
    _add_state(out, order)


def _add_state(out: FieldWriter, order: FixOrder) -> None:
    """Appends the order's instructions and quantities, with which every report ends."""
    out.add_fields(order.echoed_fields)
    out.add(1, order.account)
    if order.price:
        out.add_price(44, order.price)
    if order.offset is not None:
        out.add_price(211, order.offset)
    if order.min_qty is not None:
        out.add_number(110, order.min_qty)
    out.add_number(38, order.qty)
    out.add_number(14, order.filled)
    out.add_number(151, i64(0) if order.has_ended else order.qty - order.filled)
    if order.filled:
        filled: int = order.filled
        out.add_price(6, (2 * order.value + filled) // (2 * filled))
    else:
        out.add_number(6, 0)


def _add_fill(out: FieldWriter, qty: i64, price: i64, more: bytes) -> None:
    out.add_number(32, qty)
    out.add_price(31, price)
    out.add_fields(more)


def _fill(qty: i64, price: i64, more: bytes) -> str:
    out = FieldWriter()
    _add_fill(out, qty, price, more)
    return out.take().decode("latin-1")


def fill_fields(venue: str, liquidity: str) -> bytes:
    """Returns the fields of a fill that follow its size and price."""
    fields = f"{field(30, from_unicode(venue))}382=1\x01375={OUR_MIC}\x01{liquidity}"
    return fields.encode("latin-1")


def trade_fields(trade: RecordReader, is_buyer: bool, is_own_trade: bool) -> bytes:
    """Returns the `fill_fields` of one order of a trade, with tags 851 and 9730 and any fee.

    `is_own_trade` says that one user has both orders.
    """
    one_firm, bits = trade.affiliated or is_own_trade, trade.conditions
    role: i64 = 0
    if trade.taker != _NOBODY_TAKES:
        role = 2 if (trade.taker == _BUYER_TAKES) == is_buyer else 1
    if trade.has_tail:
        given: dict[str, Any] = layouts.decode_tail(trade.tail)
        side = "buy" if is_buyer else "sell"
        liquidity = _liquidity(_ROLES[role], bits, one_firm, given.get(side + "_code", ""))
        return fill_fields(OUR_MIC, liquidity + commission(given.get(side + "_fee")))
    index = (2 * role + (i64(1) if one_firm else i64(0))) * _CONDITION_SETS + bits
    if not len(_FILL_FIELDS[index]):
        _FILL_FIELDS[index] = fill_fields(OUR_MIC, _liquidity(_ROLES[role], bits, one_firm, ""))
    return _FILL_FIELDS[index]


def _liquidity(is_taker: bool | None, bits: int, one_firm: bool, code: str) -> str:
    """`code` is the trade's own, which it has unless the rest says it all."""
    conditions = [name for bit, name in enumerate(layouts.CONDITIONS) if bits >> bit & 1]
    removed = 9 if "recheck" in conditions else 2
    indicator = 4 if is_taker is None else removed if is_taker else 1
    return f"851={indicator}\x019730={code or fee_code(is_taker, conditions, '', one_firm)}\x01"


def commission(fee: Decimal | str | None) -> str:
    """Returns Commission and CommType for a fill's whole fee, or nothing if fees are off."""
    return "" if fee is None else f"12={Decimal(fee):f}\x0113=3\x01"


def broken_fill(order: FixOrder, fill: FixExecution) -> str:
    """Returns the fields of a fill's report that its break repeats."""
    last = _fill(fill.last_qty, fill.last_price, fill.more)
    parts = (order.echoed_fields.decode("latin-1") + last).split(SOH)
    repeated = "".join([part + SOH for part in parts if part.partition("=")[0] in _OF_BREAK])
    out = FieldWriter()
    out.add(37, order.order_id)
    out.add(11, order.cl_ord_id or order.id)
    out.add(1, order.account)
    return out.take().decode("latin-1") + repeated


def unknown_fill(broken: Broken, side: str) -> str:
    """Does as `broken_fill`, for a fill that is no longer remembered."""
    id, code = (broken.buy, "1") if side == "buy" else (broken.sell, "2")
    last = _fill(broken.qty, broken.price, fill_fields("", ""))
    why = field(58, "unknown_fill: the fill's report is no longer kept: 11 is the first ClOrdID")
    return f"37=NONE\x01{field(11, from_unicode(id))}55={broken.symbol}\x0154={code}\x01{last}{why}"


def restatement(reason: str, price: int | None) -> bytes:
    """Returns the fields that say why the exchange changed an order, and a D-Limit's new limit."""
    code = RESTATEMENT_REASONS[reason]
    new_limit = (
        field(9690, format_price(price)) if reason == "d_limit" and price is not None else ""
    )
    return f"378={code}\x01{new_limit}{field(58, reason)}".encode()


def rejection(order: FixOrder, reason: str, text: str) -> bytes:
    """Returns OrdRejReason, and a Text that starts with the reason code."""
    code = ORD_REJ_REASONS.get(reason, _BROKER_OPTION)
    if reason in ("bad_qty", "bad_price") and order.unechoed_fields.endswith(OVER_LIMIT):
        code = _EXCEEDS_LIMIT
    out = FieldWriter()
    out.add_number(103, code)
    out.add(58, _why(reason, text))
    return out.take()


def add_ids(out: FieldWriter, order_id: bytes, cl_ord_id: bytes, orig_cl_ord_id: bytes) -> None:
    """Appends the fields with which an OrderCancelReject's body begins."""
    out.add(37, order_id)
    out.add(11, cl_ord_id)
    out.add(41, orig_cl_ord_id)


def add_cancel_reject(
    out: FieldWriter, status: i64, is_replace: bool, code: int, reason: str, text: str
) -> None:
    """Appends the rest of an OrderCancelReject's body, after `add_ids`."""
    out.add_character(39, status)
    out.add_number(434, 2 if is_replace else 1)
    out.add_number(102, code)
    out.add(58, _why(reason, text))


def _why(reason: str, text: str) -> bytes:
    return f"{reason}: {text}".encode(errors="replace")
