"""Fee codes, and the table that prices them, 15.110. The engine, FIX and backtests all use these.

The setting `fees` holds a whole table as JSON, so a journal replays with the rates that it had.
"""

from collections.abc import Iterable, Mapping
from decimal import Decimal
from functools import lru_cache
from typing import Any, Final, NamedTuple, get_args

import msgspec
from msgspec import Struct

from slackwater.errors import InputError, plain_words
from slackwater.events import Condition
from slackwater.fields import check_covers
from slackwater.prices import DOLLAR, format_price, parse_price

ROUTED: Final = "routed"
BASE_CODES: Final = ("ML", "MI", "TL", "TI", "X", "O", "C", "H")
SUFFIXES: Final = "QRAWYDS"
FEE_UNITS: Final = 100 * DOLLAR
"""The units of an amount in a millionth of a dollar. So many keep a percentage of a value exact."""

_MAX_TIERS: Final = 16
_MAX_ROWS: Final = 100

# What each trade condition adds to a code: for the resting order, and for the taker.
_SUFFIXES_OF: Final = {
    "displayed": ("", ""),  # chooses between L and I instead
    "discretion": ("", ""),
    "recheck": ("", ""),
    "unstable": ("", "Q"),
    "retail": ("", "R"),
    "provider": ("A", ""),
    "iso": ("", ""),
    "trade_now": ("", "W"),
    "auction": ("", ""),
}
check_covers(get_args(Condition), _SUFFIXES_OF, "say what it adds to a code in slackwater/fees.py")

IEX: Final[dict[str, dict[str, Any]]] = {
    "ML": {"per_share": "-0.0014", "percent": "-0.15", "tiers": {10_000_000: "-0.0020"}},
    "MI": {"per_share": "0.0010", "percent": "0.10"},
    "TL": {"per_share": "0.0030", "percent": "0.15", "tiers": {25_000: "0.0022"}},
    "TI": {"per_share": "0.0010", "percent": "0.10"},
    "X": {"per_share": "0.0009", "percent": "0.30"},
    **{auction: {"per_share": "0.0003", "percent": "0.30"} for auction in "OCH"},
    **{free: {"per_share": "0"} for free in "RAD"},
    ROUTED: {"per_share": "0.0031", "percent": "0.30"},  # the capped fee to take, and $0.0001
}
"""IEX's rates of early 2025."""


def fee_code(is_taker: bool | None, conditions: Iterable[str], mark: str, one_firm: bool) -> str:
    """Returns the code of one side of a trade, which FIX sends as tag 9730.

    Args:
        is_taker: None in an auction or the opening match.
        conditions: The trade's.
        mark: What the conditions do not say. In an auction or the opening match it is the code's
            beginning, such as `CD`, and `X` if empty. Otherwise it is `Y` or empty.
        one_firm: Whether both orders belong to one firm.
    """
    own = "S" if one_firm else ""
    if is_taker is None:
        return (mark or "X") + own
    base = ("T" if is_taker else "M") + ("L" if "displayed" in conditions else "I")
    return base + "".join(_SUFFIXES_OF[name][is_taker] for name in conditions) + mark + own


class Rate(NamedTuple):
    """One row of a table, in millionths of a dollar and of a percent."""

    per_share: int
    percent: int | None  # of the value, in place of `per_share` under $1.00
    tiers: tuple[tuple[int, int], ...] = ()  # a `displayed_adv` and its `per_share`, highest first

    def amount(self, price: int, qty: int, displayed_adv: int = 0) -> int:
        """Returns the exact fee of a fill, in `FEE_UNITS`."""
        if price < DOLLAR and self.percent is not None:
            return price * qty * self.percent
        for least_adv, per_share in self.tiers:
            if displayed_adv >= least_adv:
                return per_share * qty * FEE_UNITS
        return self.per_share * qty * FEE_UNITS


def format_fee(amount: int) -> str:
    """Writes `FEE_UNITS` as dollars, with two decimals or as many more as they need."""
    millionths, rest = divmod(abs(amount), FEE_UNITS)
    dollars, fraction = divmod(millionths, DOLLAR)
    digits = f"{fraction:06}{rest:08}"
    return f"{'-' if amount < 0 else ''}{dollars}.{digits[:2]}{digits[2:].rstrip('0')}"


def refund(fee: Decimal | None) -> Decimal | None:
    """Returns the amount that reverses a fee."""
    return fee.copy_negate() if fee else fee


class _Row(Struct, forbid_unknown_fields=True, omit_defaults=True):
    per_share: str | float
    percent: str | float | None = None
    tiers: dict[int, str | float] = {}


class FeeTable:
    """Rates by code. Rows that are not given are IEX's.

    A code is priced by its own row, or else by that of its first suffix that has one, or else by
    that of its base.

    Raises:
        InputError: A row's name or one of its rates cannot be meant.
    """

    def __init__(self, rows: Mapping[str, object]) -> None:
        if len(rows) > _MAX_ROWS:
            raise InputError(f"a table has at most {_MAX_ROWS} rows")
        self.rates = {name: _read_row(name, row) for name, row in {**IEX, **rows}.items()}
        self._by_code = dict(self.rates)

    def rate_of(self, code: str) -> Rate:
        """Returns the row that prices a code, or `ROUTED`."""
        rate = self._by_code.get(code)
        if rate is None:
            base = _base_of(code)
            name = next((suffix for suffix in code[len(base) :] if suffix in self.rates), base)
            rate = self._by_code[code] = self.rates[name]
        return rate

    def text(self) -> str:
        """Returns the whole table as the setting holds it."""
        rows = {
            name: _Row(
                format_price(rate.per_share),
                None if rate.percent is None else format_price(rate.percent),
                {adv: format_price(per_share) for adv, per_share in rate.tiers},
            )
            for name, rate in sorted(self.rates.items())
        }
        return msgspec.json.encode(rows).decode()


def _base_of(code: str) -> str:
    return code[:2] if code.startswith(("M", "T")) else code[:1]


def _read_row(name: object, given: object) -> Rate:
    if not isinstance(name, str) or not _is_row_name(name):
        raise InputError(f"{str(name)[:40]!r} is not a fee code, a suffix or `{ROUTED}`")
    try:
        plain = msgspec.to_builtins(given if isinstance(given, dict) else {"per_share": given})
        row = msgspec.convert(plain, _Row, str_keys=True)
        if len(row.tiers) > _MAX_TIERS or min(row.tiers, default=0) < 0:
            raise InputError(f"`tiers` has up to {_MAX_TIERS} numbers of shares, none negative")
        tiers = sorted(((adv, _rate(rate, 1)) for adv, rate in row.tiers.items()), reverse=True)
        percent = None if row.percent is None else _rate(row.percent, 100)
        return Rate(_rate(row.per_share, 1), percent, tuple(tiers))
    except msgspec.ValidationError as error:
        raise InputError(f"`{name}`: {plain_words(error)}") from None
    except (InputError, TypeError) as error:
        raise InputError(f"`{name}`: {error}") from None


def _is_row_name(name: str) -> bool:
    if name == ROUTED or (len(name) == 1 and name in SUFFIXES):
        return True
    base = _base_of(name)
    suffixes = name[len(base) :]
    return base in BASE_CODES and suffixes == "".join(s for s in SUFFIXES if s in suffixes)


def _rate(given: str | float, most: int) -> int:
    rate = parse_price(given)
    if abs(rate) > most * DOLLAR:
        raise InputError(f"{given} is not from -{most} to {most}")
    return rate


@lru_cache(maxsize=8)
def table_of(setting: str) -> FeeTable | None:
    """Returns the table that a value of the setting names or holds, or None if fees are off."""
    if setting in ("", "off"):
        return None
    if setting == "iex":
        return FeeTable({})
    try:
        return FeeTable(msgspec.json.decode(setting.encode(errors="replace"), type=dict))
    except (msgspec.DecodeError, RecursionError):
        raise InputError(f"it is `iex`, `off` or a table, not {setting[:40]!r}") from None


def fees_in_full(setting: object) -> str:
    """Returns the setting's stored form, given a name, a boolean, or a table or its JSON."""
    if isinstance(setting, bool):
        setting = "iex" if setting else "off"
    table = FeeTable(setting) if isinstance(setting, Mapping) else table_of(str(setting))
    return table.text() if table else ""
