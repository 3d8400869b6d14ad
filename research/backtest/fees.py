"""The fees that a backtest charges, by liquidity. The defaults are IEX's rates of early 2025."""

from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property

from slackwater import fees
from slackwater.errors import InputError
from slackwater.fees import FEE_UNITS, IEX, ROUTED
from slackwater.prices import format_price, parse_price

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
        auction: For either side of an auction.
        auction_displayed: Instead, for displayed shares of the continuous book in an opening or
            closing auction. This is never by value.

    Raises:
        InputError: A rate is not a number of dollars, or is finer than a millionth.
    """

    add_displayed: Rate = IEX["ML"]["per_share"]
    remove_displayed: Rate = IEX["TL"]["per_share"]
    add_hidden: Rate = IEX["MI"]["per_share"]
    remove_hidden: Rate = IEX["TI"]["per_share"]
    opening: Rate = IEX["X"]["per_share"]
    routed: Rate = IEX[ROUTED]["per_share"]
    sub_dollar: bool = True
    auction: Rate = IEX["C"]["per_share"]
    auction_displayed: Rate = IEX["D"]["per_share"]

    def __post_init__(self) -> None:
        _ = self._rates

    @cached_property
    def _rates(self) -> dict[tuple[str, bool], fees.Rate]:
        """The rates, by liquidity and display."""

        def rate(code: str, per_share: Rate) -> fees.Rate:
            percent = parse_price(IEX[code]["percent"]) if self.sub_dollar else None
            return fees.Rate(parse_price(per_share), percent)

        either = {
            "opening": rate("X", self.opening),
            "auction": rate("C", self.auction),
            "routed": rate(ROUTED, self.routed),
        }
        return {
            ("added", True): rate("ML", self.add_displayed),
            ("removed", True): rate("TL", self.remove_displayed),
            ("added", False): rate("MI", self.add_hidden),
            ("removed", False): rate("TI", self.remove_hidden),
            **{(name, shown): each for name, each in either.items() for shown in (True, False)},
            ("auction", True): fees.Rate(parse_price(self.auction_displayed), None),
        }

    def charge(self, liquidity: str, displayed: bool, price: int, qty: int) -> int:
        """Computes the fee of one fill.

        Args:
            liquidity: `added`, `removed`, `opening`, `auction` or `routed`.
            displayed: Whether the resting shares were displayed.
            price: The price, in millionths of a dollar.
            qty: The shares filled.

        Returns:
            The fee, in whole millionths of a dollar.
        """
        return (self._rates[liquidity, displayed].amount(price, qty) + FEE_UNITS // 2) // FEE_UNITS

    def __str__(self) -> str:
        if type(self).charge is not Fees.charge:
            return f"those of {type(self).__name__}"
        rate = {key: format_price(rates.per_share) for key, rates in self._rates.items()}
        return (
            f"dollars a share, {rate['added', True]} to add and {rate['removed', True]} to remove "
            f"displayed shares, {rate['added', False]} and {rate['removed', False]} for "
            f"non-displayed shares, {rate['routed', True]} if routed"
        )


def fees_of(given: object) -> Fees:
    """Reads a `fees` argument: a table, one rate for every fill, or None or `iex` for IEX's."""
    if given is None or given is True or given == "iex":
        return Fees()
    if isinstance(given, Fees):
        return given
    try:
        rate = format_price(parse_price(str(given or 0)))
    except InputError:
        raise InputError(f"`fees` is a Fees, `iex` or dollars a share, not {given!r}") from None
    return Fees(rate, rate, rate, rate, rate, rate, False, auction=rate, auction_displayed=rate)
