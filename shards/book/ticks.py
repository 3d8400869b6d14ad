"""The prices at which a symbol may be quoted."""
# Compiled with mypyc.

from typing import Final

from mypy_extensions import i64

from slackwater.prices import CENT, DOLLAR

SUB_DOLLAR_TICK: Final = 100
HALF_PENNY: Final = 5_000
PILOT_TICK: Final = 5 * CENT


class TickGrid:
    """One symbol's minimum price variation. Prices may be signed or unsigned."""

    def __init__(self) -> None:
        self.pilot_group: i64 = 0
        self.half_penny = False

    def on_tick(self, price: i64) -> i64:
        """Rounds down to the minimum price variation: 11.210, or 11.340(d)(1) and 11.340(d)(3).

        The pilot's tick holds in every session, 11.340(a)(4), for quoting, 11.340(c)(1), and for
        trading, 11.340(c)(2). The half penny is that of Regulation NMS Rule 612.
        """
        if self.pilot_group:
            return price - price % PILOT_TICK
        if -DOLLAR < price < DOLLAR:
            return price - price % SUB_DOLLAR_TICK
        if self.half_penny:
            return price - price % HALF_PENNY
        return price - price % CENT

    def up_to_tick(self, price: i64) -> i64:
        return -self.on_tick(-price)

    def nearest_tick(self, price: i64) -> i64:
        """Rounds to the nearest tick, and up from halfway."""
        down, up = self.on_tick(price), self.up_to_tick(price)
        return down if price - down < up - price else up

    def behind(self, price: i64) -> i64:
        """Returns the first price on the tick that is less aggressive than this one."""
        return self.on_tick(price - 1)
