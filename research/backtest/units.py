"""Converts between a strategy's numbers and the exchange's integers."""
# Compiled with mypyc.

import math
from decimal import Decimal
from numbers import Integral, Real
from typing import Any, Final

from slackwater.errors import InputError
from slackwater.prices import DOLLAR, format_price, parse_price

_FINEST_TICK: Final = 100
_FLOAT_ERROR: Final = 1e-3  # in millionths: far above a double's error, far below any tick
_MAX_REMEMBERED: Final = 50_000  # when full, the memory starts afresh

_decimals: Final[dict[int, Any]] = {}


def decimal_of(millionths: int) -> Any:
    """Returns an amount as a Decimal of dollars."""
    known = _decimals.get(millionths)
    if known is None:
        if len(_decimals) >= _MAX_REMEMBERED:
            _decimals.clear()
        known = _decimals[millionths] = Decimal(format_price(millionths))
    return known


def price_or_none(millionths: int) -> Any:
    """Returns a price as a Decimal of dollars, or None for 0."""
    return decimal_of(millionths) if millionths else None


def millionths_of(name: str, dollars: Any) -> int:
    """Converts dollars, as text or any number. A float must be a whole number of $0.0001."""
    if isinstance(dollars, (Decimal, str)):
        return parse_price(dollars)
    if isinstance(dollars, bool) or not isinstance(dollars, Real) or not math.isfinite(dollars):
        raise InputError(f"`{name}` is {dollars!r}, which is not a number of dollars")
    # A 32-bit float is exact only in the digits that it prints.
    number = float(str(dollars)) if hasattr(dollars, "dtype") else float(dollars)
    nearest = round(number * DOLLAR / _FINEST_TICK) * _FINEST_TICK
    if abs(number * DOLLAR - nearest) > _FLOAT_ERROR:
        raise InputError(f"`{name}` is {number!r}, which is not a whole tick: round it")
    return nearest


def whole(name: str, number: Any) -> int:
    """Converts any number that has no fraction, such as numpy's or 100.0, to an int."""
    if type(number) is int:
        return number
    is_number = isinstance(number, (Real, Decimal)) and not isinstance(number, bool)
    if is_number and (isinstance(number, Integral) or (math.isfinite(number) and number % 1 == 0)):
        return int(number)
    raise InputError(f"`{name}` is {number!r}, which is not a whole number")
