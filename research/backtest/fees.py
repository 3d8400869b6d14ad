"""The fees that a backtest charges, by liquidity. The defaults are IEX's rates of early 2025."""

from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property

from slackwater.errors import InputError
from slackwater.prices import DOLLAR, format_price, parse_price

Rate = str | float | Decimal


@dataclass(frozen=True)
class Fees:
    """A table of fees in dollars a share. A rebate is negative.

    The defaults are IEX's base rates of early 2025, without its volume tiers. Subclass it and
    override `charge` for any other schedule.

    Attributes:
        add_displayed: For a resting order's displayed shares.
        remove_displayed: For taking displayed shares.
        add_hidden: For a resting order's non-displayed shares, as of a peg.
        remove_hidden: For taking non-displayed shares.
        opening: For either side of the opening match.
        routed: For a fill at an away venue: a taker's fee there, and $0.0001 for routing.
        sub_dollar: Whether a price under $1.00 pays by value instead, at IEX's rates: 0.15% for
            displayed shares, as a rebate to the resting order, 0.10% for non-displayed shares, and
            otherwise 0.30%.

    Raises:
        InputError: A rate is not a number of dollars, or is finer than a millionth.
    """

    add_displayed: Rate = "-0.0014"
    remove_displayed: Rate = "0.0030"
    add_hidden: Rate = "0.0010"
    remove_hidden: Rate = "0.0010"
    opening: Rate = "0.0009"
    routed: Rate = "0.0031"
    sub_dollar: bool = True

    def __post_init__(self) -> None:
        _ = self._rates

    @cached_property
    def _rates(self) -> dict[tuple[str, bool], tuple[int, int]]:
        """Millionths of a dollar a share, and basis points of value, by liquidity and display."""
        return {
            ("added", True): (parse_price(self.add_displayed), -15),
            ("removed", True): (parse_price(self.remove_displayed), 15),
            ("added", False): (parse_price(self.add_hidden), 10),
            ("removed", False): (parse_price(self.remove_hidden), 10),
            **{("opening", shown): (parse_price(self.opening), 30) for shown in (True, False)},
            **{("routed", shown): (parse_price(self.routed), 30) for shown in (True, False)},
        }

    def charge(self, liquidity: str, displayed: bool, price: int, qty: int) -> int:
        """Computes the fee of one fill.

        Args:
            liquidity: `added`, `removed`, `opening` or `routed`.
            displayed: Whether the resting shares were displayed.
            price: The price, in millionths of a dollar.
            qty: The shares filled.

        Returns:
            The fee, in whole millionths of a dollar.
        """
        per_share, basis_points = self._rates[liquidity, displayed]
        if self.sub_dollar and price < DOLLAR:
            return (price * qty * basis_points + 5_000) // 10_000
        return per_share * qty

    def __str__(self) -> str:
        if type(self).charge is not Fees.charge:
            return f"those of {type(self).__name__}"
        rate = {key: format_price(rates[0]) for key, rates in self._rates.items()}
        return (
            f"dollars a share, {rate['added', True]} to add and {rate['removed', True]} to remove "
            f"displayed shares, {rate['added', False]} and {rate['removed', False]} for "
            f"non-displayed shares, {rate['routed', True]} if routed"
        )


def fees_of(given: object) -> Fees:
    """Reads a `fees` argument: a table, one rate for every fill, or None for IEX's."""
    if given is None or given is True:
        return Fees()
    if isinstance(given, Fees):
        return given
    try:
        rate = format_price(parse_price(str(given or 0)))
    except InputError:
        raise InputError(f"`fees` is a Fees or dollars a share, not {given!r}") from None
    return Fees(rate, rate, rate, rate, rate, rate, sub_dollar=False)
