"""Tests of a small order router against scripted trouble: pytest examples/test_scenarios.py

`slackwater_exchange` runs in the test's own process. For real sockets, or FIX, put
`slackwater_cluster` in its place.
"""

from slackwater import Accepted, Canceled, CancelRejected, RequestRejected, Trade


def buy_with_retries(client, symbol, qty, price, tries=3):
    """The system under test: returns the id of the first order that is accepted."""
    for _ in range(tries):
        try:
            return client.wait_for(Accepted, client.buy(symbol, qty, price)).id
        except RequestRejected as error:
            if error.reason != "rate_limit":
                raise
    raise RuntimeError("the venue kept throttling us")


def test_it_retries_when_throttled_and_takes_a_partial_fill(slackwater_exchange):
    exchange = slackwater_exchange
    exchange.scenario("reject", user="fund", count=2, reason="rate_limit")
    exchange.scenario("fill", user="fund", parts=[300])

    fund = exchange.client("fund")
    order = buy_with_retries(fund, "AAPL", 1000, "10.00")

    assert fund.wait_for(Trade, order).qty == 300
    fund.cancel("AAPL", order)
    assert fund.wait_for(Canceled, order).qty == 700


def test_a_slow_cancel_loses_the_race_with_a_fill(slackwater_exchange):
    exchange = slackwater_exchange
    fund = exchange.client("fund")
    order = buy_with_retries(fund, "AAPL", 100, "10.00")

    exchange.scenario("hold", user="fund", what="requests")
    fund.cancel("AAPL", order)
    exchange.client("seller").sell("AAPL", 100, "10.00")
    exchange.scenario("release", user="fund")

    assert [type(event) for event in fund.drain()] == [Trade, CancelRejected]
