"""What holds whatever a strategy does: no look-ahead, no ghosts, and accounts that add up."""

import random
from collections import Counter
from decimal import Decimal
from functools import cache

import pytest

import slackwater as sw
from slackwater.times import MICROSECOND
from tests.research.backtest.support import Wild

LATENCIES = [(0, 0), (200, 150), (3000, 40)]


@cache
def market(what, seed):
    """The synthetic market whole, its quotes alone, or its quotes with trades."""
    tape, rng = list(sw.SyntheticMarket(1500, 2, seed)), random.Random(seed)
    if what == "orders":
        return tape
    kept = []
    for message in tape:
        if isinstance(message, sw.Quote):
            kept.append(message)
            if what == "trades" and message.bid and message.ask and rng.random() < 0.2:
                price = rng.choice([message.bid, message.ask, (message.bid + message.ask) // 2])
                kept.append(sw.Sale(message.symbol, price, message.time, rng.randint(1, 300)))
    return kept


def run_wild(data, seed, latencies, others=(), **fields):
    wilds = {"a": Wild(seed, **fields), "b": Wild(seed + 100, **fields)}
    feed, orders = (dict.fromkeys(others, 0) | dict.fromkeys(wilds, us) for us in latencies)
    strategies = wilds | {name: sw.Strategy() for name in others}
    run = sw.backtest(strategies, data, feed_latency_us=feed, order_latency_us=orders)
    return run, wilds["a"].log


@pytest.mark.parametrize("what", ["orders", "quotes", "trades"])
@pytest.mark.parametrize(("seed", "latencies"), list(enumerate(LATENCIES)))
def test_cutting_the_data_changes_nothing_that_was_heard_or_decided_before(what, seed, latencies):
    data = market(what, seed)
    _, whole = run_wild(data, seed, latencies)
    cut_ns = data[random.Random(seed).randrange(len(data) // 3, len(data) // 2)].time
    _, cut = run_wild([each for each in data if each.time <= cut_ns], seed, latencies)
    # A strategy is a feed latency behind, so even that much later it cannot tell.
    known_ns = cut_ns + latencies[0] * MICROSECOND
    before = [entry for entry in whole if entry[0] <= known_ns]
    assert before == [entry for entry in cut if entry[0] <= known_ns]
    assert 50 < len(before) < len(whole)
    assert [entry[0] for entry in whole] == sorted(entry[0] for entry in whole)


@pytest.mark.parametrize("what", ["orders", "trades"])
def test_running_ahead_in_batches_changes_nothing(what):
    """An idle strategy with no latency makes the loop stop at every instant."""
    run, log = run_wild(market(what, 2), 7, (3000, 40))
    stepped, stepped_log = run_wild(market(what, 2), 7, (3000, 40), others=["idle"])
    assert log == stepped_log
    assert run.fills.equals(stepped.fills) and run.fills.height > 5


@pytest.mark.parametrize("what", ["quotes", "trades"])
@pytest.mark.parametrize("latency_us", [0, 300])
def test_passing_over_quiet_quotes_changes_nothing(what, latency_us):
    """The loop passes over none for a strategy that hears signals."""

    class Fleeting(Wild):
        on_signal = sw.Strategy.on_signal

        def on_timer(self, name):
            self.hear(name)
            self.cancel_all()

    class Alert(Fleeting):
        def on_signal(self, signal):
            pass

    quick, slow = Fleeting(3), Alert(3)
    for strategy in (quick, slow):
        run = sw.backtest({"a": strategy}, market(what, 1), order_latency_us=latency_us)
    assert quick.log == slow.log and run.orders.height > 10


@pytest.mark.parametrize(("seed", "what"), list(enumerate(["orders", "quotes", "trades"])))
def test_pnl_is_cash_plus_the_marked_position(seed, what):
    data = market(what, seed)
    run, _ = run_wild(data, seed, LATENCIES[seed])
    exchange = sw.Exchange()
    events = [*exchange.send(*run.messages()), *exchange.flush()]
    cash, held = Counter(), Counter()
    for event in events:  # the exchange's own account, from a replay with no strategy
        sides = []
        if isinstance(event, sw.Trade):
            sides = [(event.buy_user, 1), (event.sell_user, -1)]
        elif isinstance(event, sw.Routed) and event.user in run.strategies:
            side = run.orders.filter(strategy=event.user, id=event.id)["side"].item()
            sides = [(event.user, 1 if side == "buy" else -1)]
        for user, sign in sides:
            cash[user] -= sign * event.qty * sw.dollars(event.price)
            held[user, event.symbol] += sign * event.qty
    assert run.fills.height > 3
    for name in run.strategies:
        summary, value = run.summary(name), Decimal(0)
        for symbol, book in exchange.market.books.items():
            bid = max(q.bid for q in book.venues.values() if q.bid_size >= 100)
            ask = min(q.ask for q in book.venues.values() if q.ask_size >= 100)
            value += held[name, symbol] * sw.dollars(bid + ask) / 2
            assert summary["positions"].get(symbol, 0) == held[name, symbol]
        fees = sum(Decimal(str(fee)) for fee in run.fills.filter(strategy=name)["fee"])
        assert summary["cash"] == float(cash[name] - fees)
        assert summary["pnl"] == float(cash[name] - fees + value)
        rows = run.pnl.filter(strategy=name)
        assert rows["total_pnl"][-1] == summary["pnl"]
        expected = rows["cash"] + rows["position"] * rows["mark"]
        assert rows["pnl"].to_list() == pytest.approx(expected.to_list(), abs=1e-6)


def lobster_file(folder, seed):
    """Writes a random order file. Returns it, and each row's time with the shares then open."""
    rng, book, rows, records = random.Random(seed), {}, [], []
    for number in range(1, 500):
        time = f"36000.{number * 1_700_000:09}"
        if len(book) < 8 or rng.random() < 0.45:
            sign = rng.choice([1, -1])
            price = 100_000 - sign * 100 * rng.randint(1, 4)
            book[id := number] = [sign, price, qty := rng.choice([50, 100, 300])]
            kind = 1
        else:
            id, kind = rng.choice(list(book)), rng.choice([2, 3, 4, 4])
            if kind == 4:
                side = book[id][0]
                id = max((n for n in book if book[n][0] == side), key=lambda n: side * book[n][1])
            sign, price, left = book[id]
            qty = left if kind == 3 or left == 1 else rng.choice([left, left // 2])
            kind = 3 if kind == 2 and qty == left else kind
            book[id][2] -= qty
        rows.append(f"{time},{kind},{id},{qty},{price},{sign}\n")
        records.append({str(n): order[2] for n, order in book.items() if order[2]})
        book = {n: order for n, order in book.items() if order[2]}
    path = folder / "ZZZ_2020-03-02_36000000_36001000_message_10.csv"
    path.write_text("".join(rows))
    return path, records


@pytest.mark.parametrize(("seed", "latencies"), list(enumerate(LATENCIES)))
def test_no_historical_order_outlives_its_record(tmp_path, seed, latencies):
    path, records = lobster_file(tmp_path, seed)
    run, _ = run_wild(path, seed, latencies)
    assert {"added", "removed"} <= set(run.fills["liquidity"])
    assert run.takers == "none" and any(line.startswith("History") for line in run.assumptions)
    exchange, messages = sw.Exchange(), list(run.messages())[::-1]
    start_ns = min(m.time for m in messages if isinstance(m, sw.Order) and m.user not in "ab")
    for row, open_shares in enumerate(records):
        settled_ns = start_ns + row * 1_700_000 + 351 * MICROSECOND
        while messages and messages[-1].time <= settled_ns:
            exchange.send(messages.pop())
        exchange.send(sw.Clock(settled_ns))
        book = exchange.book("ZZZ")
        for entry in book.bids + book.asks:
            assert entry.user in run.strategies or entry.qty <= open_shares.get(entry.id, 0)
