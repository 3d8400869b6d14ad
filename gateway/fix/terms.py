"""A request's tags as the exchange's messages. The book decides whether the terms go together."""
# Compiled with mypyc.

from typing import Any, Final

from slackwater.errors import InputError
from slackwater.gateway.fix.codec import SOH, field, is_digits, parse_stamp
from slackwater.gateway.fix.state import Amendment, Ticket
from slackwater.gateway.fix.tags import TAGS
from slackwater.messages import MAX_QTY, Order, Replace
from slackwater.prices import MAX_PRICE, parse_price

MAX_ACCOUNT_LENGTH: Final = 16

SIDES: Final[dict[str, Any]] = {"1": "buy", "2": "sell", "5": "short", "6": "short_exempt"}
_TIFS: Final[dict[str, Any]] = {
    "0": "day",
    "3": "ioc",
    "4": "fok",
    "5": "gtx",
    "6": "gtt",
    "M": "sys",
}
_KINDS: Final[dict[str, Any]] = {  # by OrdType and ExecInst
    "1": "market",
    "2": "limit",
    "2j": "d_limit",
    "PM": "midpoint_peg",
    "PR": "primary_peg",
    "Pd": "discretionary_peg",
    "Pz": "corporate_peg",
    "Po": "offset_peg",
}
_SWEEPS: Final[dict[str, Any]] = {"": None, "f": "iso", "y": "trade_at", "fy": "trade_at"}
_METHODS: Final[dict[str, Any]] = {"C": "composite", "M": "cancel_remaining", "A": "aon_remaining"}
_RETAIL: Final[dict[str, Any]] = {"R": "retail", "T": "provider"}
_AIQ: Final[dict[str, Any]] = {
    "": "cancel_oldest",
    "O": "cancel_oldest",
    "N": "cancel_newest",
    "B": "cancel_both",
    "S": "cancel_smallest",
    "D": "decrement_larger",
}
_ECHOED: Final = (55, 65, 54, 40, 18, 47, 111)
_NOT_ECHOED: Final = (114, 126, 7928, 8020, 9416, 9500, 9700)
_FIXED: Final = (*_ECHOED, 59, *_NOT_ECHOED)


class Unfit(Exception):
    """A request is sound FIX, but asks for what we do not do. It has a code and a text."""


def _unfit(tag: int, complaint: str, reason: str = "bad_field") -> Unfit:
    return Unfit(reason, f"{TAGS[tag][0]} ({tag}) {complaint}")


def symbol_of(fields: dict[int, str]) -> str:
    """A suffix follows a dot, as in BRK.B."""
    return f"{fields[55]}.{fields[65]}" if 65 in fields else fields[55]


def read_order(fields: dict[int, str]) -> Order:
    """A NewOrderSingle. Raises Unfit."""
    side = SIDES.get(fields[54])
    if side is None:
        raise _unfit(54, "must be 1, 2, 5 or 6")
    if fields[54] >= "5" and fields.get(114) != "N":
        raise _unfit(114, "must be N on a short sale")
    tif = _TIFS.get(fields.get(59, "0"))
    if tif is None:
        raise _unfit(59, "must be 0, 3, 4, 5, 6 or M")
    if fields.get(47, "A") not in "APR":
        raise _unfit(47, "must be A, P or R")
    _account(fields)
    qty = _shares(fields, 38)
    if not qty:
        raise _unfit(38, "must be at least 1", "bad_qty")
    is_unpriced = fields[40] == "1" and not fields.get(44, "").strip("0.")
    order = Order(symbol_of(fields), fields[11], side, qty, None if is_unpriced else _limit(fields))
    order.tif = tif
    if 18 in fields or fields[40] != "2":
        _read_instructions(order, fields[40], fields.get(18, ""))
    _read_modifiers(order, fields)
    return order


def _read_instructions(order: Order, ord_type: str, exec_inst: str) -> None:
    if ord_type not in "12P":
        raise _unfit(40, "must be 1, 2 or P")
    given = sorted(set(exec_inst) - {" "})
    for instruction in given:
        if instruction not in "iurstfyjMRdzo":
            raise _unfit(18, f"{instruction} is not supported")
    kind = _KINDS.get(ord_type + "".join([each for each in given if each in "jMRdzo"]))
    if kind is None:
        raise _unfit(18, "must be one of M, R, d, z and o with 40=P; j goes only with 40=2")
    order.kind = kind
    order.sweep = _SWEEPS["".join([each for each in given if each in "fy"])]
    order.routable = any(each in "urst" for each in given)
    if order.routable and "i" in given:
        raise _unfit(18, "cannot both route and stay on this book")


def _read_modifiers(order: Order, fields: dict[int, str]) -> None:
    if 126 in fields:
        order.expires = parse_stamp(fields[126])
    if 111 in fields:
        order.max_floor = _shares(fields, 111)
    if 8020 in fields:
        order.display_range = _shares(fields, 8020)
    if 110 in fields:
        order.min_qty = _shares(fields, 110)
    if 9500 in fields:
        order.min_qty_method = _METHODS[fields[9500]]
    if 211 in fields:
        order.offset = _dollars(fields, 211)
    if 9700 in fields:
        order.guard = "imbalance"
    if 9416 in fields:
        order.retail = _RETAIL[fields[9416]]
    if 7928 in fields:
        group, modifier = fields[7928][:2], fields[7928][2:]
        if len(group) < 2 or modifier not in _AIQ:
            raise _unfit(7928, "is two characters, and then O, N, B, S or D")
        if group != "--":
            order.aiq_group, order.aiq = group, _AIQ[modifier]


def read_replace(fields: dict[int, str], ticket: Ticket) -> tuple[Replace, Amendment]:
    """An OrderCancelReplaceRequest. A tag that it leaves out stays as it is. Raises Unfit."""
    check_fixed(fields, ticket, _FIXED)
    min_qty, offset = _shares(fields, 110), _dollars(fields, 211)
    replace = Replace(ticket.symbol, ticket.id, _shares(fields, 38), _limit(fields))
    replace.min_qty, replace.offset = min_qty, offset
    return replace, Amendment(fields[11], True, _account(fields), min_qty, offset)


def check_fixed(fields: dict[int, str], ticket: Ticket, tags: tuple[int, ...]) -> None:
    """Raises Unfit if one of these tags is given, and means something else than on the order."""
    stored = f"{SOH}{ticket.terms}{ticket.own_terms}"
    for tag in tags:
        if tag in fields and f"\x01{tag}={fields[tag]}\x01" not in stored:
            pairs = [part.partition("=") for part in stored.split(SOH)[1:-1]]
            entered = {11: "-", 38: "1"} | {int(name): value for name, _, value in pairs}
            if tag == 47 or not _mean_the_same(entered, entered | {tag: fields[tag]}):
                raise _unfit(tag, "differs from the order's, and cannot be changed")


def _mean_the_same(fields: dict[int, str], others: dict[int, str]) -> bool:
    try:
        return read_order(fields) == read_order(others)
    except Unfit:
        return False


def fixed_terms(fields: dict[int, str]) -> tuple[str, str]:
    """A ticket's `terms` and `own_terms`."""
    echoed = f"59={fields.get(59, '0')}\x01"
    for tag in _ECHOED:
        if tag in fields:
            value = fields[tag]
            echoed += field(tag, " ".join(value.replace(" ", "")) if tag == 18 else value)
    own = ""
    for tag in _NOT_ECHOED:
        if tag in fields:
            own += field(tag, fields[tag])
    return echoed, own


def _account(fields: dict[int, str]) -> str | None:
    account = fields.get(1)
    if account is not None and len(account) > MAX_ACCOUNT_LENGTH:
        raise _unfit(1, f"is over {MAX_ACCOUNT_LENGTH} characters")
    return account


def _shares(fields: dict[int, str], tag: int) -> int | None:
    if tag not in fields:
        return None
    whole, _, fraction = fields[tag].partition(".")
    reason = "bad_qty" if tag == 38 else "bad_field"
    if not is_digits(whole) or fraction.strip("0"):
        raise _unfit(tag, "must be a whole number of shares", reason)
    if len(whole) > 18 or int(whole) > MAX_QTY:
        raise _unfit(tag, f"is over the limit of {MAX_QTY}", reason)
    return int(whole)


def _limit(fields: dict[int, str]) -> int | None:
    price = _dollars(fields, 44)
    if price is not None and price <= 0:
        raise _unfit(44, "must be more than 0", "bad_price")
    return price


def _dollars(fields: dict[int, str], tag: int) -> int | None:
    if tag not in fields:
        return None
    reason = "bad_price" if tag == 44 else "bad_field"
    try:
        price = parse_price(fields[tag])
    except InputError as error:
        raise _unfit(tag, str(error), reason) from None
    if abs(price) > MAX_PRICE:
        raise _unfit(tag, "is over the limit of $1,000,000", reason)
    return price
