"""Numbers as tables spell them, read exactly. One that could be read two ways is refused."""
# Compiled with mypyc.

import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from typing import Final

from slackwater.errors import InputError
from slackwater.prices import DOLLAR, MAX_PRICE

MAX_CACHED: Final = 20_000  # when full, a cache is emptied

_MISSING: Final = frozenset(("", ".", "NA", "N/A", "NAN", "NULL", "NONE"))
_PLAIN: Final = re.compile(r"[+-]?(\d{1,30}(\.\d{0,30})?|\.\d{1,30})([Ee][+-]?\d\d?)?", re.ASCII)
_GROUPED: Final = re.compile(
    r"([+-]?[1-9]\d{0,2}([., '\u2019])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d+))?", re.ASCII
)
_FRACTION: Final = re.compile(r"[+-]?[\d., ]*\d([.,])\d+", re.ASCII)
_FLOAT_NOISE: Final = Decimal("0.0001")  # of a millionth


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or holds what R, pandas, SAS or SQL write for an empty one."""
    return cell.strip().upper() in _MISSING


def decimal_marks(cells: Iterable[str]) -> str:
    """The decimal marks that these cells show beyond doubt: neither, `.`, `,` or both."""
    marks = set()
    for cell in cells:
        text = _tidy(cell)
        if fraction := _FRACTION.fullmatch(text):
            grouped = _GROUPED.fullmatch(text)
            if grouped is None or grouped[3]:
                marks.add(fraction[1])
    return "".join(sorted(marks))


class Numbers:
    """Reads the numbers of one file, given the decimal marks that it uses."""

    def __init__(self, marks: str) -> None:
        self._marks = marks
        self._prices: dict[str, int] = {}

    def price(self, cell: str) -> int:
        """Dollars, as millionths. The noise that a float prints, as in 9.9899999999999, goes."""
        price = self._prices.get(cell)
        if price is None:
            exact = self.decimal(cell) * DOLLAR
            price = round(exact)
            if abs(exact - price) > _FLOAT_NOISE:
                raise InputError(f"{cell!r} is finer than a millionth of a dollar")
            if not 0 <= price <= MAX_PRICE:
                raise InputError(f"{cell!r} is not a price from 0 to ${MAX_PRICE // DOLLAR:,}")
            if len(self._prices) >= MAX_CACHED:
                self._prices.clear()
            self._prices[cell] = price
        return price

    def integer(self, cell: str) -> int:
        if len(cell) < 21 and cell.isdigit() and cell.isascii():
            return int(cell)
        if cell == "-1":
            return -1
        number = self.decimal(cell)
        if number != number.to_integral_value():
            raise InputError(f"{cell!r} is not a whole number")
        return int(number)

    def size(self, cell: str) -> int:
        size = self.integer(cell)
        if size < 0:
            raise InputError(f"{cell!r} is a negative size")
        return size

    def identifier(self, cell: str) -> str:
        """A whole number of which every digit matters."""
        if "E+" in cell or "e+" in cell:
            raise InputError(f"{cell[:40]!r} may have lost digits in a spreadsheet: export again")
        text = str(self.integer(cell))
        if len(text) > 20:
            raise InputError(f"{cell!r} is too long for an id")
        return text

    def decimal(self, cell: str) -> Decimal:
        text = _tidy(cell)
        grouped = _GROUPED.fullmatch(text)
        if grouped is not None and self._is_grouping(text, grouped[2], grouped[3]):
            text = f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or ''}"
        text = text.replace(",", ".")
        if not _PLAIN.fullmatch(text):
            raise InputError(f"{cell[:40]!r} is not a number" if text else "the cell is empty")
        return Decimal(text)

    def _is_grouping(self, text: str, mark: str, fraction: str | None) -> bool:
        """Whether the mark in 1,234 or 1.234 sets off thousands."""
        if fraction or mark not in ".," or text.count(mark) > 1:
            return True
        if len(self._marks) == 1:
            return mark != self._marks
        if mark == "." and not self._marks:
            return False
        raise InputError(
            f"{text!r} is ambiguous, as {mark!r} may mark decimals or thousands:"
            " save the file without thousands separators, and with decimal points"
        )


def _tidy(cell: str) -> str:
    text = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
    return text.strip().removeprefix("$")
