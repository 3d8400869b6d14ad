"""The controls on one order, and `blocked`."""

import pytest

from slackwater import Cancel, Exchange, InputError, Order, Quote, Replace, Sale, SetUser
from slackwater.prices import DOLLAR, parse_price
from slackwater.shards.engine import Engine
from slackwater.tape import format_message, parse_message

QUOTE = Quote("ABC", "XNYS", 10 * DOLLAR, 500, 20 * DOLLAR, 500)


def order(id="1", side="buy", qty=100, price="10", symbol="ABC", user="ann", **fields):
    return Order(symbol, id, side, qty, price and parse_price(price), user, **fields)


def answer(exchange, request):
    event = exchange.send(request)[0]
    return getattr(event, "reason", "ok")


def controlled(**controls):
    exchange = Exchange(collars=False)
    exchange.send(SetUser("ann", **controls), QUOTE)
    return exchange


@pytest.mark.parametrize(
    ("controls", "passes", "fails"),
    [
        ({"max_qty": 100}, {}, {"qty": 101}),
        ({"max_notional": 1000 * DOLLAR}, {}, {"price": "10.01"}),
        ({"max_notional": 1999 * DOLLAR}, {"qty": 99, "price": None}, {"price": None}),
        ({"max_notional": 1000 * DOLLAR}, {"side": "sell", "price": None}, {"price": None}),
        ({"max_notional": 10**17}, {}, {"qty": 10**7, "price": "1000000"}),
        ({"max_through": 0.15}, {"price": "20.03"}, {"price": "20.04"}),
        (
            {"max_through": 0.3},
            {"side": "sell", "price": "9.97"},
            {"side": "short", "price": "9.96"},
        ),
        ({"max_through": 0}, {"price": None}, {"price": "20.01"}),
        ({"restricted": ("XYZ", "B")}, {}, {"symbol": "XYZ"}),
    ],
)
def test_a_control_stops_an_order_only_beyond_its_limit(controls, passes, fails):
    exchange = controlled(**controls)
    kinds = [{"kind": "limit" if each.get("price", 1) else "market"} for each in (passes, fails)]
    assert answer(exchange, order("1", **fails, **kinds[1])) == "risk"
    assert answer(exchange, order("2", user="bob", tif="ioc", **fails, **kinds[1])) == "ok"
    assert answer(exchange, order("3", **passes, **kinds[0])) == "ok"


def test_our_own_quote_is_part_of_the_nbo_and_a_sale_stands_in_for_a_missing_one():
    exchange = controlled(max_through=1, max_notional=5000 * DOLLAR)
    exchange.send(order(side="sell", price="15", user="bob"), Sale("XYZ", 51 * DOLLAR))
    assert answer(exchange, order(price="15.16")) == "risk"
    assert answer(exchange, order("2", symbol="XYZ", price=None, kind="market")) == "risk"


def test_a_rejected_replace_leaves_the_order_and_a_cancel_always_passes():
    exchange = controlled(max_qty=100, max_through=5)
    exchange.send(order("1"), order("2"))
    before = exchange.book("ABC").bids
    for change in ({"qty": 101}, {"price": 22 * DOLLAR}):
        assert answer(exchange, Replace("ABC", "1", user="ann", **change)) == "risk"
    assert exchange.book("ABC").bids == before
    exchange.send(SetUser("ann", restricted=("ABC",)))
    assert answer(exchange, Replace("ABC", "1", 0, user="ann")) == "user"
    assert answer(exchange, Cancel("ABC", "2", "ann")) == "user"


def test_a_duplicate_is_another_orders_terms_within_the_window_even_over_a_restore():
    exchange = controlled(duplicate_ms=7)
    assert answer(exchange, order("1")) == "ok"
    simulator = exchange._simulator
    simulator.engine = Engine.restore(simulator.engine.snapshot(), publish=True)
    assert answer(exchange, order("2")) == "risk"
    for id, other in enumerate(({"qty": 99}, {"side": "sell", "price": "15"}, {"symbol": "XYZ"})):
        assert answer(exchange, order(f"other{id}", **other)) == "ok"
    assert answer(exchange, Replace("ABC", "other0", 100, user="ann")) == "risk"
    assert answer(exchange, order("3")) == "risk"
    assert answer(exchange, order("4")) == "ok"
    assert answer(exchange, Replace("ABC", "4", 100, user="ann")) == "ok"


def test_blocked_cancels_and_rejects_until_it_is_lifted():
    exchange = controlled(max_qty=100)
    exchange.send(order("1", symbol="XYZ"), order("2"), order("3", user="bob"))
    events = exchange.send(SetUser("ann", blocked=True))
    assert [(event.id, event.reason) for event in events] == [("2", "risk"), ("1", "risk")]
    assert answer(exchange, order("4")) == "risk"
    exchange.send(SetUser("ann", blocked=False))
    assert [answer(exchange, order(str(qty), qty=qty)) for qty in (100, 101)] == ["ok", "risk"]
    exchange.send(SetUser("ann", clear_limits=True))
    assert answer(exchange, order("5", qty=101)) == "ok"


def test_a_control_leaves_the_firm_and_a_firm_leaves_the_controls():
    exchange = controlled(max_qty=100)
    exchange.send(SetUser("ann", "firm"), SetUser("bob", "firm"), SetUser("bob", max_qty=500))
    assert answer(exchange, order("big", qty=101)) == "risk"
    *_, trade = exchange.send(order(), order(side="sell", user="bob"))
    assert trade.affiliated


def test_the_tape_takes_dollars_a_percentage_and_a_list_in_either_form():
    line = '{"type":"user","user":"a","max_gross":1e6,"max_through":"2.5","restricted":"A, B"}'
    expected = SetUser("a", max_gross=10**12, max_through=2.5, restricted=("A", "B"))
    assert parse_message(line) == expected
    expected.time = 10**18
    assert parse_message(format_message(expected)) == expected


@pytest.mark.parametrize(
    "field", ['"max_gross":-1', '"max_through":"nan"', '"max_through":"5%"', '"restricted":[1]']
)
def test_a_bad_control_is_an_error_that_names_it(field):
    with pytest.raises(InputError, match=field.split('"')[1]):
        parse_message(f'{{"type":"user","user":"a",{field}}}')
