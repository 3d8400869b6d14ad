"""Requests from people's units. A price here is dollars, and never a bare integer."""

from decimal import Decimal
from numbers import Integral
from typing import Any, Literal, TypedDict

from slackwater.errors import InputError
from slackwater.messages import Aiq, Kind, MinQtyMethod, SignalKind, Tif
from slackwater.prices import format_price, parse_price

Dollars = str | Decimal


class OrderFields(TypedDict, total=False):
    """The optional fields of `slackwater.Order`, with `offset` in dollars."""

    id: str
    user: str
    time: int
    tif: Tif
    kind: Kind
    expires: int
    max_floor: int
    display_range: int
    min_qty: int
    min_qty_method: MinQtyMethod
    offset: Dollars
    guard: SignalKind
    sweep: Literal["iso", "trade_at"]
    retail: Literal["retail", "provider"]
    routable: bool
    aiq_group: str
    aiq: Aiq


class ReplaceFields(TypedDict, total=False):
    """The optional fields of `slackwater.Replace`, with `price` and `offset` in dollars."""

    qty: int
    price: Dollars
    min_qty: int
    offset: Dollars
    user: str
    time: int


def dollars(price: int) -> Decimal:
    """The price in a message or an event, which counts millionths of a dollar, as dollars."""
    if not isinstance(price, int):
        raise InputError(f"{price!r} is not a whole number of millionths of a dollar")
    return Decimal(format_price(price))


def millionths(price: Dollars) -> int:
    """Dollars, such as "10.01", in the unit of messages and events."""
    if isinstance(price, Integral):
        raise InputError(
            f'the price {price} is ambiguous: write dollars as "{price}", '
            f"or millionths of a dollar as dollars({price})"
        )
    return parse_price(price)


def in_wire_units(**fields: Any) -> dict[str, Any]:
    """The fields of a request, with its prices converted."""
    for key in ("price", "offset"):
        if fields.get(key) is not None:
            fields[key] = millionths(fields[key])
    return fields
