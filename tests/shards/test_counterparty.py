"""The counterparty of a `fill` scenario."""

import pytest

from slackwater import Canceled, Trade, dollars
from slackwater.testing import LocalExchange


@pytest.fixture
def exchange(slackwater_exchange):
    return slackwater_exchange


@pytest.fixture
def ann(exchange):
    return exchange.client("ann")


def told(events):
    """Each fill as `shares@price`, and each cancel as `-shares`."""
    return " ".join(
        f"{event.qty}@{dollars(event.price)}" if type(event) is Trade else f"-{event.qty}"
        for event in events
        if isinstance(event, Trade | Canceled)
    )


@pytest.mark.parametrize(
    ("scenario", "side", "order", "expected"),
    [
        ({}, "buy", {"price": "10.01"}, "300@10.01"),
        ({}, "short", {"price": "10.03"}, "300@10.03"),
        ({}, "buy", {"kind": "market"}, "300@10.04"),
        ({}, "sell", {"kind": "market"}, "300@10.00"),
        ({}, "sell", {"kind": "midpoint_peg"}, "300@10.02"),
        ({}, "buy", {"kind": "midpoint_peg", "price": "10.01"}, "300@10.01"),
        ({"price": "9.50"}, "buy", {"price": "10.01"}, "300@9.50"),
        ({"price": "9.50"}, "sell", {"price": "10.01"}, ""),
        ({"parts": [100, 150, 500, 1]}, "buy", {"price": "10"}, "100@10.00 150@10.00 50@10.00"),
        ({"parts": [100], "delay_us": 9}, "buy", {"price": "10", "tif": "ioc"}, "100@10.00 -200"),
        ({"parts": [100, 199]}, "buy", {"price": "10", "tif": "fok"}, "-300"),
        ({"parts": [100, 200]}, "buy", {"price": "10", "tif": "fok"}, "100@10.00 200@10.00"),
        (
            {"parts": [50, 250]},
            "buy",
            {"price": "10", "max_floor": 0, "min_qty": 200, "min_qty_method": "cancel_remaining"},
            "250@10.00 -50",
        ),
        ({"user": "bob"}, "buy", {"price": "10"}, ""),
        ({"symbol": "XYZ"}, "buy", {"price": "10"}, ""),
    ],
)
def test_an_order_is_filled_on_entry(exchange, ann, scenario, side, order, expected):
    exchange.quote("ABC", "10.00", "10.04")
    exchange.scenario("fill", **scenario)
    ann.order("ABC", side, 300, **order)
    assert told(ann.drain()) == expected


def test_an_order_with_no_price_to_go_by_is_left_to_the_book(exchange, ann):
    exchange.scenario("fill")
    ann.buy("ABC", 100, kind="market")
    ann.buy("ABC", 100, kind="midpoint_peg")
    ann.buy("ABC", 100, "7.00")
    ann.buy("ABC", 100, kind="market")
    assert told(ann.drain()) == "-100 100@7.00 100@7.00"


def test_the_counterparty_goes_first_and_the_book_has_the_rest(exchange, ann):
    exchange.client("bob").sell("ABC", 100, "9.99")
    exchange.scenario("fill", user="ann", parts=[50])
    ann.buy("ABC", 200, "10.00")
    ann.sell("ABC", 100, "10.05", post_only="slide")
    trades = [event for event in exchange.events() if type(event) is Trade]
    assert [(t.buy_user, t.sell_user, t.qty, t.taker) for t in trades] == [
        ("ann", "scenario", 50, "buy"),
        ("ann", "bob", 100, "buy"),
        ("scenario", "ann", 50, "buy"),
    ]
    assert [entry.qty for entry in exchange.book("ABC").bids] == [50]


def test_the_most_particular_scenario_applies(exchange, ann):
    scopes = [{"user": "ann", "symbol": "ABC"}, {"user": "ann"}, {"symbol": "ABC"}, {}]
    for shares, scope in enumerate(scopes, 1):
        exchange.scenario("fill", parts=[99], **scope)
        exchange.scenario("fill", parts=[shares], **scope)
    for scope in scopes:
        ann.buy("ABC", 100, "10")
        exchange.scenario("clear", **scope)
    ann.buy("ABC", 100, "10")
    assert told(ann.drain()) == "1@10.00 2@10.00 3@10.00 4@10.00"


def test_delayed_parts_follow_the_order_until_it_ends(exchange, ann):
    exchange.scenario("fill", parts=[100] * 5, delay_us=1_000_000)
    id = ann.buy("ABC", 1000, "10.00", max_floor=100)
    assert told(exchange.advance(0.9)) == ""
    other, trade = exchange.advance(0.2)
    assert (other.user, other.id, other.side, other.qty) == ("scenario", trade.sell, "sell", 100)
    assert (told([trade]), trade.taker, trade.conditions) == ("100@10.00", "sell", ("displayed",))
    assert [entry.qty for entry in exchange.book("ABC").bids] == [100, 800]
    exchange.status("ABC", halted=True)
    assert told(exchange.advance(1)) == ""
    exchange.status("ABC", halted=False)
    ann.replace("ABC", id, price="10.01")
    assert told(exchange.advance(1)) == "100@10.01"
    ann.cancel("ABC", id)
    assert told(exchange.advance(5)) == ""


def test_a_clear_drops_only_the_fills_that_its_scenarios_owe(exchange, ann):
    exchange.scenario("fill", symbol="ABC", delay_us=1_000_000)
    exchange.scenario("fill", symbol="XYZ", delay_us=1_000_000)
    ann.buy("ABC", 1, "10")
    ann.buy("XYZ", 2, "10")
    exchange.scenario("clear", symbol="ABC")
    assert told(exchange.advance(2)) == "2@10.00"


def test_a_fill_owed_at_midnight_does_not_go_to_the_next_order_with_that_id():
    with LocalExchange(config={"schedule": "always"}) as exchange:
        ann = exchange.client("ann")
        exchange.set_time("23:59:59")
        exchange.scenario("fill", delay_us=10_000_000)
        ann.buy("ABC", 100, "10", id="1")
        exchange.advance(5)
        ann.buy("ABC", 200, "10", id="1")
        assert [told(exchange.advance(seconds)) for seconds in (9, 2)] == ["", "200@10.00"]


def test_orders_beyond_the_limit_are_left_to_the_book(exchange, ann, monkeypatch):
    monkeypatch.setattr("slackwater.shards.rules.counterparty.MAX_OWED", 2)
    exchange.scenario("fill", delay_us=1_000_000)
    for shares in (1, 2, 3):
        ann.buy("ABC", shares, "10")
    assert told(exchange.advance(2)) == "1@10.00 2@10.00"
