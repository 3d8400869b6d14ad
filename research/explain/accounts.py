"""Describes what befalls an order through its user's account: fees, risk controls and breaks."""

from decimal import Decimal
from typing import Final

from slackwater import events
from slackwater.fees import BASE_CODES, SUFFIXES
from slackwater.fields import check_covers
from slackwater.prices import format_price
from slackwater.research.explain.story import Remark

_BASES: Final = {
    "ML": "added displayed liquidity",
    "MI": "added non-displayed liquidity",
    "TL": "removed displayed liquidity",
    "TI": "removed non-displayed liquidity",
    "X": "the opening match",
    "O": "the opening auction",
    "C": "the closing auction",
    "H": "a halt or volatility auction",
}
_SUFFIXES: Final = {
    "Q": "during instability",
    "R": "as a Retail order",
    "A": "as a Retail Liquidity Provider",
    "W": "by Trade Now",
    "Y": "as a Post Only order on entry",
    "D": "with displayed shares of the continuous book",
    "S": "within one firm",
}
check_covers((*BASE_CODES, *SUFFIXES), _BASES | _SUFFIXES, f"put it into words in {__name__}")


def charged(code: str, fee: Decimal | None) -> Remark | None:
    """Describes the fee of one side of a trade, or with no `code` of a routed fill."""
    if fee is None:
        return None
    if not code:
        return Remark("fee", f"{_amount(fee)}: the away venue's cost and the router's.", "15.110")
    base = next(base for base in _BASES if code.startswith(base))
    meaning = ", ".join([_BASES[base], *[_SUFFIXES[letter] for letter in code[len(base) :]]])
    return Remark("fee", f"{_amount(fee)}, under the code {code}: {meaning}.", "15.110")


def _amount(fee: Decimal) -> str:
    return "No fee" if not fee else f"A {'fee' if fee > 0 else 'rebate'} of ${abs(fee):f}"


def broken(event: events.Broken, refund: Decimal | None) -> Remark:
    text = f"An operator breaks its trade of {event.qty:,} at {format_price(event.price)}."
    text += " The shares do not reopen."
    if refund:
        text += f" {_amount(-refund)} is reversed."
    return Remark("broken", text, "11.270")


def at_risk(event: events.Risk) -> Remark:
    level = "is over its limit" if event.breached else "has reached 70% of its limit"
    text = f"Its user's {event.limit} exposure, ${format_price(event.exposure)}, {level}."
    return Remark("risk", text, "11.380")
