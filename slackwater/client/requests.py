"""The arguments of a client's requests. A price here is dollars, and never a bare integer."""

from decimal import Decimal
from numbers import Integral
from typing import Any, TypedDict

from slackwater.errors import InputError
from slackwater.fields import PRICE_FIELDS
from slackwater.messages import (
    Aiq,
    FollowUp,
    Kind,
    MinQtyMethod,
    PostOnly,
    Retail,
    SignalKind,
    Sweep,
    Tif,
)
from slackwater.prices import format_price, parse_price

Dollars = str | Decimal


class OrderFields(TypedDict, total=False):
    """The optional fields of an order, as keywords of a client's `buy`, `sell` and `order`.

    `slackwater.Order` explains each. Here `offset` is in dollars, as text or Decimal, and the
    client makes up an `id` if none is given.
    """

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
    sweep: Sweep
    retail: Retail
    routable: bool
    aiq_group: str
    aiq: Aiq
    post_only: PostOnly
    trade_now: bool
    follow_up: FollowUp


class ReplaceFields(TypedDict, total=False):
    """The keywords of a client's `replace`.

    `slackwater.Replace` explains each. Here `price` and `offset` are in dollars, as text or
    Decimal.
    """

    qty: int
    price: Dollars
    min_qty: int
    offset: Dollars
    user: str
    time: int


class LimitFields(TypedDict, total=False):
    """The keywords of a client's `set_limits`.

    `slackwater.SetUser` explains each. Here the amounts are in dollars, as text or Decimal.
    """

    displayed_adv: int
    max_gross: Dollars
    max_net: Dollars
    blocked: bool
    max_qty: int
    max_notional: Dollars
    max_through: float
    restricted: list[str] | tuple[str, ...]
    duplicate_ms: int
    clear_limits: bool


def dollars(price: int) -> Decimal:
    """Converts a price in a message or an event to dollars: 10_010_000 gives Decimal("10.01").

    Raises:
        InputError: The price is not an int.
    """
    if not isinstance(price, int):
        raise InputError(f"{price!r} is not a whole number of millionths of a dollar")
    return Decimal(format_price(price))


def millionths(price: Dollars) -> int:
    """Converts dollars, as text or Decimal, to the unit of messages: "10.01" gives 10_010_000.

    Raises:
        InputError: The price is an int, which could mean either unit, or is finer than a millionth,
            or is not a price.
    """
    if isinstance(price, Integral):
        raise InputError(
            f'the price {price} is ambiguous: write dollars as "{price}", '
            f"or millionths of a dollar as dollars({price})"
        )
    return parse_price(price)


def in_wire_units(**fields: Any) -> dict[str, Any]:
    """Returns the fields of a request, with every price converted from dollars."""
    for key in PRICE_FIELDS:
        if fields.get(key) is not None:
            fields[key] = millionths(fields[key])
    return fields
