"""Orders, as their reports leave them."""

from slackwater import Exchange, Order, Replace, Scenario, millionths
from slackwater.ops.api import ledgers
from slackwater.ops.api.ledgers import Ledger


def ledger_of(*messages):
    exchange, ledger = Exchange(), Ledger("stream")
    for message in messages:
        for event in exchange.send(message):
            ledger.apply(event)
    return ledger


def limit(id, side, qty, price, user="ann", **more):
    return Order("ABC", id, side, qty, millionths(price), user, **more)


def test_fills_replaces_cancels_and_rejections():
    ledger = ledger_of(
        limit("1", "sell", 100, "10.00", "bob"),
        limit("2", "sell", 200, "10.01", "bob"),
        limit("1", "buy", 500, "10.01"),
        Replace("ABC", "1", qty=400, user="ann"),
        limit("1", "buy", 1, "1.00"),
        limit("2", "buy", 100, "9.00", tif="ioc"),
        limit("3", "buy", 100, "9.001"),
    )
    rows = ledger.orders("ann", None, None, None, 9)
    assert [(o.id, o.state, o.filled, o.leaves, o.average_price, o.reason) for o in rows] == [
        ("1", "open", 300, 100, "10.006667", None),
        ("2", "canceled", 0, 0, None, "unfilled"),
        ("3", "rejected", 0, 0, None, "bad_price"),
    ]
    assert [o.id for o in ledger.orders(None, "ABC", None, "filled", 1)] == ["2"]


def test_a_rejection_that_repeats_an_id_leaves_a_filled_order_filled():
    ledger = ledger_of(Scenario("fill"), limit("1", "buy", 100, "10.00"), limit("1", "buy", 0, "1"))
    rows = ledger.orders(None, None, None, None, 9)
    assert [(o.user, o.state, o.filled) for o in rows] == [("ann", "filled", 100)]


def test_only_finished_orders_are_forgotten(monkeypatch):
    monkeypatch.setattr(ledgers, "KEPT_FINISHED", 2)
    brief = [limit(str(id), "buy", 1, "1.00", tif="ioc") for id in range(4)]
    ledger = ledger_of(limit("rests", "buy", 1, "1.00"), *brief)
    assert [o.id for o in ledger.orders(None, None, None, None, 9)] == ["rests", "2", "3"]
