"""Prices are integers in millionths of a dollar; text is converted exactly, never by float."""
# Compiled with mypyc.

from decimal import Decimal, InvalidOperation
from typing import Final

from slackwater.errors import InputError

DOLLAR: Final = 1_000_000
CENT: Final = 10_000
MAX_PRICE: Final = 1_000_000 * DOLLAR


def parse_price(value: str | int | float | Decimal) -> int:
    """Converts dollars, such as "10.015", to millionths. A float counts as the digits it prints."""
    text = str(value)
    whole, _, fraction = text.partition(".")
    digits = whole + fraction
    if len(fraction) <= 6 and len(whole) <= 12 and digits.isascii() and digits.isdigit():
        return int(whole + fraction.ljust(6, "0"))
    return _parse_unusual(text)


def _parse_unusual(text: str) -> int:
    """Parses a price with a sign, an exponent or more than six decimals, or raises InputError."""
    try:
        number = Decimal(text if text.isascii() and "_" not in text and len(text) < 64 else "?")
    except InvalidOperation:
        raise InputError(f"{text[:40]!r} is not a price") from None
    if not number.is_finite() or number.adjusted() > 11:
        raise InputError(f"{text!r} is not a price")
    if number and number.adjusted() < -6:
        raise InputError(f"{text!r} is finer than a millionth of a dollar")
    numerator, denominator = number.as_integer_ratio() if number else (0, 1)
    if numerator * DOLLAR % denominator:
        raise InputError(f"{text!r} is finer than a millionth of a dollar")
    return numerator * DOLLAR // denominator


def format_price(price: int) -> str:
    """Writes millionths as dollars, with two decimals or as many more as the price needs."""
    if price < 0:
        return "-" + format_price(-price)
    digits = str(DOLLAR + price % DOLLAR)
    return f"{price // DOLLAR}.{digits[1:3]}{digits[3:].rstrip('0')}"
