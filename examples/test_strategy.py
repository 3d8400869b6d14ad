"""Tests of a trading idea, each on a private exchange: pytest examples/test_strategy.py

Installing Slackwater provides the `slackwater_cluster` fixture.
"""

from decimal import Decimal

import pytest

from slackwater import Canceled, Trade, dollars


def test_a_discretionary_peg_does_not_pay_up_while_the_bid_is_unstable(slackwater_cluster):
    exchange = slackwater_cluster
    fund, seller = exchange.client("fund"), exchange.client("seller")
    exchange.quote("AAPL", "10.00", "10.04")
    peg = fund.buy("AAPL", 100, kind="discretionary_peg")

    exchange.flag("AAPL", "bid", on=True)
    early = seller.sell("AAPL", 100, "10.02", tif="ioc")
    assert seller.wait_for(Canceled, early).qty == 100

    exchange.flag("AAPL", "bid", on=False)
    seller.sell("AAPL", 100, "10.02", tif="ioc")
    assert dollars(fund.wait_for(Trade, peg).price) == Decimal("10.02")


@pytest.mark.slackwater(config={"speed_bump_us": 0})
def test_a_day_order_expires_at_the_close(slackwater_cluster):
    exchange = slackwater_cluster
    fund = exchange.client("fund")
    order = fund.buy("AAPL", 100, "10.00")

    exchange.set_time("15:59:59")
    assert [entry.id for entry in exchange.book("AAPL").bids] == [order]

    exchange.advance(1)
    assert fund.wait_for(Canceled, order).reason == "expired"
