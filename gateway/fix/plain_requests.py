"""Queues the commonest orders and replaces straight from their bytes.

A plain order is a valid limit order with no instruction but its time in force. A plain replace
changes no more than the size, the price and the account. Any other request is left to
`instructions`, which alone rejects one. tests/gateway/fix/test_plain_requests.py compares the two.
"""
# Compiled with mypyc.

from typing import Any, Final

from librt.vecs import vec
from mypy_extensions import i64

from slackwater.gateway.fix import instructions
from slackwater.gateway.fix.codec import read_decimals, read_whole_number
from slackwater.gateway.fix.inbound import Inbound
from slackwater.gateway.fix.orders import UNCHANGED, Amendment, FixOrder
from slackwater.gateway.fix.requests import RequestQueue, has_valid_names
from slackwater.messages import MAX_QTY, Replace
from slackwater.prices import DOLLAR, MAX_PRICE
from slackwater.records import layouts


def _by_byte(codes: dict[str, Any], meanings: list[Any]) -> vec[i64]:
    """Returns for each byte the index of what it means as a code, or -1."""
    found = {ord(code): meanings.index(meaning) for code, meaning in codes.items()}
    return vec[i64]([found.get(byte, -1) for byte in range(256)])


def _tags_of(names: list[str]) -> set[int]:
    return {tag for name in names for tag in instructions.ORDER_TAGS[name]}


_PLAIN_TAGS: Final = _tags_of(["symbol", "id", "side", "qty", "price", "tif", "kind"])
_OTHER_ORDER_TAGS: Final = vec[i64](list(_tags_of(list(instructions.ORDER_TAGS)) - _PLAIN_TAGS))
_OTHER_REPLACE_TAGS: Final = vec[i64](list(_tags_of(list(Replace.__struct_fields__)) - _PLAIN_TAGS))
_SIDES: Final = _by_byte(instructions.SIDES, list(layouts.SIDES))
_TIFS: Final = _by_byte(instructions.TIMES_IN_FORCE, list(layouts.TIFS))
_IS_SHORT: Final = [side in instructions.SHORT_SIDES for side in layouts.SIDES]
_CAPACITIES: Final = instructions.CAPACITIES.encode()
_DAY: Final[i64] = layouts.TIFS.index("day")
_MAX_QTY: Final[i64] = MAX_QTY
_POINT: Final = 46


def queue_plain_order(
    message: Inbound, order: FixOrder, is_strict: bool, requests: RequestQueue
) -> bool:
    """Queues a NewOrderSingle, and gives its order the size and price. False if it is not plain."""
    if message.unsupported_tag or not message.says(40, b"2") or not has_valid_names(order):
        return False
    if _has_any(message, _OTHER_ORDER_TAGS) or not _has_valid_account(message):
        return False
    if (is_strict or message.has(18)) and not message.says(18, b"i"):
        return False
    if message.has(47) and message.data[message.start_of(47)] not in _CAPACITIES:
        return False
    side = _SIDES[message.data[message.start_of(54)]]
    tif = _TIFS[message.data[message.start_of(59)]] if message.has(59) else _DAY
    if side < 0 or tif < 0 or (_IS_SHORT[side] and not message.says(114, b"N")):
        return False
    qty, price = _shares(message), _limit(message)
    if not qty or not price:
        return False
    order.qty, order.price = qty, price
    requests.add_order(order, side, tif)
    return True


def queue_plain_replace(
    message: Inbound, order: FixOrder, pending: Amendment, requests: RequestQueue
) -> bool:
    """Queues an OrderCancelReplaceRequest, and fills in `pending`. False if it is not plain."""
    if _has_any(message, _OTHER_REPLACE_TAGS) or not _has_valid_account(message):
        return False
    qty = _shares(message) if message.has(38) else i64(UNCHANGED)
    price = _limit(message)
    if not qty or (message.has(44) and not price) or not has_valid_names(order):
        return False
    pending.qty, pending.account = qty, message.value(1)
    requests.add_replace(order, qty, price)
    return True


def _has_any(message: Inbound, tags: vec[i64]) -> bool:
    return any(message.has(tag) for tag in tags)


def _has_valid_account(message: Inbound) -> bool:
    return message.end_of(1) - message.start_of(1) <= instructions.MAX_ACCOUNT_LENGTH


def _shares(message: Inbound) -> i64:
    """Returns OrderQty, or 0 unless it is only digits and within the limits."""
    qty = message.whole_number(38)
    return qty if 0 < qty <= _MAX_QTY else i64(0)


def _limit(message: Inbound) -> i64:
    """Returns Price, or 0 unless it is digits with up to six decimals, and within the limits."""
    data, start, end = message.data, message.start_of(44), message.end_of(44)
    point = start
    while point < end and data[point] != _POINT:
        point += 1
    dollars, fraction = read_whole_number(data, start, point), read_decimals(data, point, end, 6)
    if not 0 <= dollars <= MAX_PRICE // DOLLAR or fraction < 0:
        return 0
    price = dollars * DOLLAR + fraction
    return price if price <= MAX_PRICE else i64(0)
