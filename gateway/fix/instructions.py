"""Reads the order instructions in a request's tags, as the exchange's messages.

Each tag is checked alone here: the book decides whether the instructions go together.
tests/gateway/fix/test_instructions.py checks that the tables cover every order field and code.
"""
# Compiled with mypyc.

from typing import Any, Final, Literal

from librt.vecs import vec
from mypy_extensions import i64

from slackwater.errors import InputError
from slackwater.gateway.fix.codec import (
    SEPARATOR,
    SOH,
    FieldWriter,
    field,
    is_digits,
    parse_timestamp,
    whole_number,
)
from slackwater.gateway.fix.dictionary import UNSUPPORTED, describe_tag
from slackwater.gateway.fix.inbound import Inbound
from slackwater.gateway.fix.orders import FixOrder
from slackwater.gateway.fix.stored_state import FixOrderState, PendingRequest
from slackwater.messages import MAX_NAME_LENGTH, MAX_QTY, Order, Replace
from slackwater.prices import MAX_PRICE, parse_price
from slackwater.times import TAPE_START_NS, next_midnight

MAX_ACCOUNT_LENGTH: Final = 16

SIDES: Final[dict[str, Any]] = {"1": "buy", "2": "sell", "5": "short", "6": "short_exempt"}
TIMES_IN_FORCE: Final[dict[str, Any]] = {
    "0": "day",
    "2": "open",
    "3": "ioc",
    "4": "fok",
    "5": "gtx",
    "6": "gtt",
    "7": "close",
    "M": "sys",
}
KINDS: Final[dict[str, Any]] = {  # by OrdType and ExecInst
    "1": "market",
    "2": "limit",
    "2j": "d_limit",
    "PM": "midpoint_peg",
    "PR": "primary_peg",
    "Pd": "discretionary_peg",
    "Pz": "corporate_peg",
    "Po": "offset_peg",
    "PP": "market_peg",
}
SWEEPS: Final[dict[str, Any]] = {"": None, "f": "iso", "y": "trade_at", "fy": "trade_at"}
MIN_QTY_METHODS: Final[dict[str, Any]] = {
    "C": "composite",
    "M": "cancel_remaining",
    "A": "aon_remaining",
}
RETAIL_ROLES: Final[dict[str, Any]] = {"R": "retail", "T": "provider"}
AIQ_MODES: Final[dict[str, Any]] = {
    "": "cancel_oldest",
    "O": "cancel_oldest",
    "N": "cancel_newest",
    "B": "cancel_both",
    "S": "cancel_smallest",
    "D": "decrement_larger",
}
GUARDS: Final[dict[str, Any]] = {"": "instability", "I": "imbalance"}
POST_ONLY_MODES: Final[dict[str, Any]] = {"S": "slide", "C": "cancel"}
FOLLOW_UPS: Final[dict[str, Any]] = {"C": "cancel", "R": "reprice"}

ORDER_TAGS: Final[dict[str, tuple[int, ...]]] = {
    "symbol": (55, 65),
    "id": (11,),
    "side": (54, 114),
    "qty": (38,),
    "price": (44,),
    "user": (),  # the session's
    "time": (),  # set by the ingress
    "tif": (59,),
    "kind": (40, 18),
    "expires": (126,),
    "max_floor": (111,),
    "display_range": (8020,),
    "min_qty": (110,),
    "min_qty_method": (9500,),
    "offset": (211,),
    "guard": (9700,),
    "sweep": (18,),
    "retail": (9416,),
    "routable": (18,),
    "aiq_group": (7928,),
    "aiq": (7928,),
    "post_only": (9701, 18),
    "trade_now": (9702,),
    "follow_up": (9703,),
}
"""The tags from which each field of an `Order` is read. A `Replace` uses the same tags."""

_ECHOED: Final = vec[i64]([55, 65, 54, 40, 18, 47, 111, 126, 9416])
_NOT_ECHOED: Final = vec[i64]([114, 7928, 8020, 9500, 9700, 9701, 9702, 9703])
_FIXED: Final = [*_ECHOED, 59, *_NOT_ECHOED]
FIXED_TAGS: Final = vec[i64](_FIXED)
"""The tags that a replace may repeat, but not change."""

NAMING_TAGS: Final = vec[i64]([55, 65, 54])
"""The tags that name an order besides its ClOrdID. A cancel may only repeat them."""

SHORT_SIDES: Final[tuple[str, ...]] = ("short", "short_exempt")
CAPACITIES: Final = "APR"
_ORD_TYPES: Final = list({key[0]: None for key in KINDS})
_KIND_CODES: Final = "".join([key[1:] for key in KINDS])
_SWEEP_CODES: Final = "".join(SWEEPS)
_ROUTING_CODES: Final = "urst"
_POST_ONLY_CODE: Final = "6"  # FIX's "participate, don't initiate": `i` with 9701=S
EXEC_INST_CODES: Final = "i" + _POST_ONLY_CODE + _ROUTING_CODES + _SWEEP_CODES + _KIND_CODES

FixReason = Literal["bad_field", "bad_id", "bad_price", "bad_qty", "duplicate_id"]
"""The reason codes with which the FIX layer itself rejects an order."""


class OrderReject(Exception):
    """A request is valid FIX, but asks for something that the exchange does not do.

    `is_over_limit` is true if a size or price is well formed, but larger than any order may have.
    """

    def __init__(self, reason: FixReason, text: str, is_over_limit: bool) -> None:
        super().__init__(text)
        self.reason = reason
        self.text = text
        self.is_over_limit = is_over_limit


def _reject(
    tag: int, complaint: str, reason: FixReason = "bad_field", is_over_limit: bool = False
) -> OrderReject:
    return OrderReject(reason, f"{describe_tag(tag)} {complaint}", is_over_limit)


def _must_be(tag: int, codes: list[str]) -> OrderReject:
    return _reject(tag, f"must be {', '.join(codes[:-1])} or {codes[-1]}")


def symbol_of(fields: dict[int, str]) -> str:
    """Returns the exchange's symbol: BRK.B for `55=BRK` with `65=B`, and for `55=BRK B`."""
    symbol = fields[55]
    if " " in symbol:
        root, _, suffix = symbol.partition(" ")
        if root and suffix.strip() and "." not in root:
            symbol = f"{root}.{suffix.lstrip(' ')}"
    return f"{symbol}.{fields[65]}" if 65 in fields else symbol


def symbol_in(message: Inbound) -> bytes:
    """Returns the `symbol_of` a new order in UTF-8, cut to the length of any name."""
    data, start, end = message.data, message.start_of(55), message.end_of(55)
    at = start
    while at < end and 32 < data[at] < 128:
        at += 1
    if at == end and end - start <= MAX_NAME_LENGTH and not message.has(65):
        return data[start:end]
    return symbol_of(message.fields)[:MAX_NAME_LENGTH].encode()


def unsupported(tag: int) -> OrderReject:
    """Returns the rejection of a request whose `Inbound.unsupported_tag` this is."""
    name, harmless = UNSUPPORTED[tag]
    complaint = f"must be {' or '.join(harmless)}" if harmless else "is not supported"
    return OrderReject("bad_field", f"{name} ({tag}) {complaint}", False)


def check_strictly(fields: dict[int, str], order: Order, exchange_ns: int) -> None:
    """Raises OrderReject for a new order that we could take, but IEX would refuse."""
    if 18 not in fields:
        raise _reject(18, "is required in strict mode")
    if 111 in fields and order.tif == "ioc":
        raise _reject(111, "cannot go with IOC in strict mode")
    if order.tif == "gtt" and (order.expires or 0) >= next_midnight(exchange_ns or TAPE_START_NS):
        raise _reject(126, "must be today in strict mode")


def read_order(fields: dict[int, str]) -> Order:
    """Reads a NewOrderSingle. Raises OrderReject."""
    order = _read_basics(fields)
    if 18 in fields or fields[40] != "2":
        _read_exec_inst(order, fields[40], fields.get(18, ""))
    _read_modifiers(order, fields)
    return order


def _read_basics(fields: dict[int, str]) -> Order:
    """Reads what all orders have."""
    side = SIDES.get(fields[54])
    if side is None:
        raise _must_be(54, list(SIDES))
    if side in SHORT_SIDES and fields.get(114) != "N":
        raise _reject(114, "must be N on a short sale")
    tif = TIMES_IN_FORCE.get(fields.get(59, "0"))
    if tif is None:
        raise _must_be(59, list(TIMES_IN_FORCE))
    if fields.get(47, "A") not in CAPACITIES:
        raise _reject(47, "must be A, P or R")
    _account(fields)
    qty = _shares(fields, 38)
    if not qty:
        raise _reject(38, "must be at least 1", "bad_qty")
    is_unpriced = fields[40] == "1" and not fields.get(44, "").strip("0.")
    order = Order(symbol_of(fields), fields[11], side, qty, None if is_unpriced else _limit(fields))
    order.tif = tif
    return order


def _read_exec_inst(order: Order, ord_type: str, exec_inst: str) -> None:
    if ord_type not in _ORD_TYPES:
        raise _must_be(40, _ORD_TYPES)
    given = sorted(set(exec_inst) - {" "})
    for instruction in given:
        if instruction not in EXEC_INST_CODES:
            raise _reject(18, f"{instruction} is not supported")
    kind = KINDS.get(ord_type + "".join([each for each in given if each in _KIND_CODES]))
    if kind is None:
        raise _reject(18, "must be one of M, R, P, d, z and o with 40=P; j goes only with 40=2")
    order.kind = kind
    order.sweep = SWEEPS["".join([each for each in given if each in _SWEEP_CODES])]
    order.routable = any(each in _ROUTING_CODES for each in given)
    if _POST_ONLY_CODE in given:
        order.post_only = "slide"
    if order.routable and ("i" in given or _POST_ONLY_CODE in given):
        raise _reject(18, "cannot both route and stay on this book")


def _read_modifiers(order: Order, fields: dict[int, str]) -> None:
    if 126 in fields:
        order.expires = parse_timestamp(fields[126])
    if 111 in fields:
        order.max_floor = _shares(fields, 111)
    if 8020 in fields:
        order.display_range = _shares(fields, 8020)
    if 110 in fields:
        order.min_qty = _shares(fields, 110)
    if 9500 in fields:
        order.min_qty_method = MIN_QTY_METHODS[fields[9500]]
    if 211 in fields:
        order.offset = _dollars(fields, 211)
    if 9700 in fields:
        order.guard = GUARDS[fields[9700]]
    if 9701 in fields:
        order.post_only = POST_ONLY_MODES[fields[9701]]
    if 9702 in fields:
        order.trade_now = fields[9702] == "Y"
    if 9703 in fields:
        order.follow_up = FOLLOW_UPS[fields[9703]]
    if 9416 in fields:
        order.retail = RETAIL_ROLES[fields[9416]]
    if 7928 in fields and fields[7928] != "---":
        group, modifier = fields[7928][:2], fields[7928][2:]
        if len(group) < 2 or modifier not in AIQ_MODES:
            raise _reject(7928, "is two characters, and then O, N, B, S or D")
        if group != "--":
            order.aiq_group, order.aiq = group, AIQ_MODES[modifier]


def read_replace(fields: dict[int, str], symbol: str, id: str) -> tuple[Replace, PendingRequest]:
    """Reads what an OrderCancelReplaceRequest changes. A tag left out stays. Raises OrderReject."""
    min_qty, offset = _shares(fields, 110), _dollars(fields, 211)
    replace = Replace(symbol, id, _shares(fields, 38), _limit(fields))
    replace.min_qty, replace.offset = min_qty, offset
    pending = PendingRequest(fields[11], True, _account(fields), min_qty, offset, replace.qty)
    return replace, pending


def check_fixed(message: Inbound, order: FixOrder, tags: vec[i64]) -> None:
    """Raises OrderReject if one of `tags` is given with another meaning than on the order."""
    for tag in tags:
        if not message.has(tag) or _repeats(message, tag, order.echoed_fields):
            continue
        if not (_repeats(message, tag, order.unechoed_fields) or _agrees(message, tag, order)):
            raise _reject(tag, "differs from the order's, and cannot be changed")


def _repeats(message: Inbound, tag: i64, stored: bytes) -> bool:
    """Whether a field of a message is among some stored fields, spelt the same."""
    data, start, end = message.data, message.start_of(tag), message.end_of(tag) + 1
    while data[start - 1] != SEPARATOR:
        start -= 1
    size: i64 = len(stored)
    at: i64 = 0
    while at + (end - start) <= size:
        same: i64 = 0
        while start + same < end and data[start + same] == stored[at + same]:
            same += 1
        if start + same == end:
            return True
        at += same
        while stored[at] != SEPARATOR:
            at += 1
        at += 1
    return False


def _agrees(message: Inbound, tag: int, order: FixOrder) -> bool:
    """Whether a tag that is not spelt as on the order means the same."""
    fields, stored = message.fields, order.echoed_fields + order.unechoed_fields
    entered = {11: "-", 38: "1"} | _fields_in(stored.decode("latin-1"))
    if tag in (55, 65):
        return symbol_of({55: entered[55]} | fields) == symbol_of(entered)
    return tag != 47 and _mean_the_same(entered, entered | {tag: fields[tag]})


def _fields_in(text: str) -> dict[int, str]:
    pairs = [part.partition("=") for part in text.split(SOH) if part]
    return {int(name): value for name, _, value in pairs}


def _mean_the_same(fields: dict[int, str], others: dict[int, str]) -> bool:
    try:
        return read_order(fields) == read_order(others)
    except OrderReject:
        return False


def keep_fixed_fields(message: Inbound, order: FixOrder, out: FieldWriter) -> None:
    """Sets a new order's `echoed_fields` and `unechoed_fields`. `out` is an empty writer."""
    if message.has(59):
        message.echo(59, out)
    else:
        out.add_number(59, 0)
    for tag in _ECHOED:
        if tag == 18 and message.end_of(18) - message.start_of(18) > 1:
            out.add(18, " ".join(message.get(18).replace(" ", "")).encode("latin-1"))
        else:
            message.echo(tag, out)
    order.echoed_fields = out.take()
    for tag in _NOT_ECHOED:
        message.echo(tag, out)
    order.unechoed_fields = out.take()


def update_echoes(order: FixOrderState) -> None:
    """Makes a stored order echo the tags in `_ECHOED` that an earlier release left out."""
    if order.unechoed_fields:
        fields = _fields_in(order.unechoed_fields)
        order.echoed_fields += "".join([field(tag, fields.pop(tag, "")) for tag in _ECHOED])
        order.unechoed_fields = "".join([field(tag, value) for tag, value in fields.items()])


def _account(fields: dict[int, str]) -> str | None:
    account = fields.get(1)
    if account is not None and len(account) > MAX_ACCOUNT_LENGTH:
        raise _reject(1, f"is over {MAX_ACCOUNT_LENGTH} characters")
    return account


def whole_part(text: str) -> int:
    """Returns the value of the digits before any point, or -1 as `whole_number` does."""
    number = whole_number(text)
    return number if number >= 0 else whole_number(text.partition(".")[0])


def _shares(fields: dict[int, str], tag: int) -> int | None:
    if tag not in fields:
        return None
    if 0 <= (shares := whole_number(fields[tag])) <= MAX_QTY:
        return shares
    whole, _, fraction = fields[tag].partition(".")
    reason: FixReason = "bad_qty" if tag == 38 else "bad_field"
    if not is_digits(whole) or fraction.strip("0"):
        raise _reject(tag, "must be a whole number of shares", reason)
    if len(whole) > 18 or int(whole) > MAX_QTY:
        raise _reject(tag, f"is over the limit of {MAX_QTY}", reason, is_over_limit=True)
    return int(whole)


def _limit(fields: dict[int, str]) -> int | None:
    price = _dollars(fields, 44)
    if price is not None and price <= 0:
        raise _reject(44, "must be more than 0", "bad_price")
    return price


def _dollars(fields: dict[int, str], tag: int) -> int | None:
    if tag not in fields:
        return None
    reason: FixReason = "bad_price" if tag == 44 else "bad_field"
    try:
        price = parse_price(fields[tag])
    except InputError as error:
        raise _reject(tag, str(error), reason) from None
    if abs(price) > MAX_PRICE:
        raise _reject(tag, "is over the limit of $1,000,000", reason, is_over_limit=True)
    return price
