"""Positions, fees and P&L, from the engine's own events."""

from decimal import Decimal

import pytest

from slackwater import Exchange, Order, Quote, millionths
from slackwater.events import Broken, Trade
from slackwater.messages import BreakTrade
from slackwater.ops import positions as module
from slackwater.ops.positions import Positions, mark_of
from slackwater.research.synthetic import generate
from tests.structs import by_owner


def booked(events, first_report=1):
    positions = Positions(first_report)
    for event in events:
        positions.apply(event)
    return positions


def trades(exchange, *fills):
    """Has `ann` take each signed number of shares, at its price, from `bob`."""
    events = []
    for number, (shares, price) in enumerate(fills):
        sides = ("sell", "buy") if shares > 0 else ("buy", "sell")
        for user, side in zip(("bob", "ann"), sides, strict=True):
            order = Order("ABC", str(number), side, abs(shares), millionths(price), user)
            events += exchange.send(order)
    return events


def figures(positions, mark="10.50"):
    one = positions.value({"ABC": millionths(mark)})[0]
    amounts = (one.average_cost, one.realized, one.unrealized, one.fees, one.pnl)
    return " ".join(map(str, (one.shares, *amounts)))


@pytest.mark.parametrize(
    ("fills", "expected"),
    [
        ([(100, "10.00"), (300, "10.20")], "400 10.15 0.00 140.00 0.00 140.00"),
        ([(100, "10.00"), (300, "10.20"), (-100, "10.25")], "300 10.15 10.00 105.00 0.00 115.00"),
        ([(100, "10.00"), (-100, "9.90")], "0 None -10.00 0.00 0.00 -10.00"),
        ([(100, "10.00"), (-300, "10.10")], "-200 10.10 10.00 -80.00 0.00 -70.00"),
        ([(-200, "10.00"), (50, "9.80")], "-150 10.00 10.00 -75.00 0.00 -65.00"),
    ],
)
def test_average_cost(fills, expected):
    assert figures(booked(trades(Exchange(), *fills))) == expected


def test_a_broken_trade_never_happened(monkeypatch):
    exchange = Exchange(fees="iex")
    events = trades(exchange, (100, "10.00"), (100, "10.40"), (-100, "10.30"))
    events += exchange.send(BreakTrade("ABC", 1))
    assert isinstance(events[-1], Broken)
    assert figures(booked(events)) == "0 None -10.00 0.00 0.60 -10.60"

    events += exchange.send(BreakTrade("ABC", 3))
    assert figures(booked(events)) == "100 10.40 0.00 10.00 0.30 9.70"
    monkeypatch.setattr(module, "KEPT_FILLS", 0)
    assert figures(booked(events)) == "100 10.30 -10.00 20.00 0.30 9.70"


def test_a_routed_fill_has_its_orders_side_and_the_mark_is_the_midpoint():
    exchange = Exchange(fees="iex")
    exchange.send(Quote("ABC", "XNYS", millionths("10.00"), 900, millionths("10.05"), 900))
    events = exchange.send(Order("ABC", "1", "short", 100, millionths("10"), "ann", routable=True))
    positions = booked(events)
    assert figures(positions, "10.025") == "-100 10.00 0.00 -2.50 0.31 -2.81"
    assert mark_of(exchange.market.book("ABC")) == millionths("10.025")
    assert (positions.symbols(), positions.open_orders()) == (["ABC"], {"ann": 0})
    assert positions.value({})[0].mark == Decimal("10.00")
    assert (positions.is_complete, booked(events[1:], 2).is_complete) == (True, False)


def test_on_a_synthetic_market_members_and_the_operator_agree_with_the_book():
    exchange = Exchange()
    events = exchange.send(*generate(3000, mix="full", resting=50)) + exchange.flush()
    everyone, marks = booked(events), {events[-1].symbol: millionths("42.00")}
    assert sum(isinstance(event, Trade) for event in events) > 50
    for user, reports in by_owner(events).items():
        own = [one for one in everyone.value(marks) if one.user == user]
        assert booked(reports).value(marks) == own
    book = exchange.book(events[-1].symbol)
    resting = {(entry.user, entry.id) for entry in (*book.bids, *book.asks)}
    assert sum(everyone.open_orders().values()) == len(resting)
