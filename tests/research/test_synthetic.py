"""The mixes, judged by what the exchange makes of them."""

import hashlib
import json
import random
import tracemalloc
from collections import Counter, deque
from itertools import islice

import msgspec
import pytest

from slackwater import Strategy, SyntheticMarket, backtest
from slackwater.decoding import checked
from slackwater.events import (
    Broken,
    CancelRejected,
    Official,
    Rejected,
    Signal,
    StatusChanged,
    Trade,
)
from slackwater.messages import (
    Cancel,
    Order,
    Quote,
    Replace,
    SetSettings,
    SetSymbol,
    Status,
)
from slackwater.records.decoder import decode_messages
from slackwater.research.simulator import Simulator
from slackwater.research.studies.signal_report import score
from slackwater.research.synthetic import USERS, endless, generate, new_market
from slackwater.research.synthetic.rng import SeededRandom
from slackwater.settings import SIGNAL_EXCHANGES
from slackwater.tape import format_message, parse_message
from slackwater.times import HOUR, SECOND, TAPE_START_NS
from tests.reference.day_invariants import audit_day
from tests.samples import choices
from tests.support import run_cli


def play(messages, exchange=None):
    return [event for batch in (exchange or Simulator()).play(messages) for event in batch]


def only(kind, records):
    return [record for record in records if isinstance(record, kind)]


@pytest.fixture(scope="module")
def full():
    return list(generate(40_000, 12, 1, "full"))


@pytest.mark.parametrize(("symbols", "resting"), [(1, 1000), (1, 17_000), (50, 1000)])
def test_the_plain_mix_keeps_its_shares_and_its_book(symbols, resting):
    tape = list(generate(resting + 20_000, symbols, 0, "plain", resting))
    names = [getattr(message, "tif", type(message)) for message in tape[resting:]]
    shares = {name: count / 200 for name, count in Counter(names).items()}
    assert shares == pytest.approx({"day": 48, Cancel: 42, Replace: 5, "ioc": 5}, abs=1.5)
    exchange = Simulator()
    events = play(tape, exchange)
    assert only(Rejected | CancelRejected, events) == []
    assert len(only(Trade, events)) > 1000
    assert exchange.engine.open_orders() == pytest.approx(resting, rel=0.1)


def test_a_bare_price_time_book_gives_the_plain_mix_the_same_fills():
    book, fills = [], []
    for message in generate(6000, resting=100):
        if isinstance(message, Order):
            sign = 1 if message.side == "buy" else -1
            order = {"id": message.id, "sign": sign, "qty": message.qty, "price": message.price}
        else:
            book.remove(order := next(order for order in book if order["id"] == message.id))
            if isinstance(message, Cancel):
                continue
            order["price"] = message.price
        sign = order["sign"]
        contras = [
            o for o in book if o["sign"] != sign and sign * (order["price"] - o["price"]) >= 0
        ]
        for resting in sorted(contras, key=lambda resting: sign * resting["price"]):
            if qty := min(order["qty"], resting["qty"]):
                fills.append(({order["id"], resting["id"]}, qty, resting["price"]))
                order["qty"] -= qty
                resting["qty"] -= qty
        book = [resting for resting in book if resting["qty"]]
        if order["qty"] and getattr(message, "tif", "day") == "day":
            book.append(order)
    trades = only(Trade, play(generate(6000, resting=100)))
    assert [({trade.buy, trade.sell}, trade.qty, trade.price) for trade in trades] == fills != []


# A released seed keeps its tape, so a newer choice or field stays out of the mix. Name it here.
NEWER_THAN_THE_FULL_MIX = {
    *("market_peg", "open", "close"),
    *("post_only", "slide", "cancel", "trade_now", "follow_up", "reprice"),
}


def test_the_full_mix_has_every_kind_and_modifier(full):
    orders, newer = only(Order, full), NEWER_THAN_THE_FULL_MIX
    hint = "name what is new in NEWER_THAN_THE_FULL_MIX"
    for field, values in choices(Order).items():
        assert {getattr(order, field) for order in orders} == values - newer, hint
    for kind in (Order, Replace, Status):
        used = {key for message in only(kind, full) for key in msgspec.to_builtins(message)}
        assert used == {"type", *kind.__struct_fields__} - newer, hint
    assert any(status.halted for status in only(Status, full))
    assert any(status.short_restricted for status in only(Status, full))
    assert {symbol.tick_pilot_group for symbol in only(SetSymbol, full)} == {0, 1, 2, 3}
    assert {quote.venue for quote in only(Quote, full)} == set(SIGNAL_EXCHANGES)
    assert {order.user for order in orders} == set(USERS)


def test_the_full_mix_is_a_valid_tape(full):
    assert [message.time for message in full] == sorted(message.time for message in full)
    assert all(quote.bid < quote.ask for quote in only(Quote, full))
    for message in full[::7]:
        assert parse_message(format_message(message)) == checked(message) == message


def test_the_full_mix_trades_and_raises_both_signals_with_few_rejections():
    events = play(generate(30_000, 12, 2, "full"))
    assert only(Rejected, events) == []
    assert len(only(CancelRejected, events)) < 100
    conditions = {word for trade in only(Trade, events) for word in trade.conditions}
    assert conditions >= {"displayed", "discretion", "recheck", "unstable", "retail", "provider"}
    assert {signal.kind for signal in only(Signal, events)} == {"instability", "imbalance"}


def test_in_the_full_mix_every_rule_fires_and_neither_signal_is_always_right(full):
    result = score(full, {})
    for kind in ("instability", "imbalance"):
        assert all(rule["came_on"] for rule in result[kind]["rules"].values())
        assert result["base_rate"] < result[kind]["precision"] < 0.9


@pytest.mark.parametrize(
    ("mix", "digest"), [("plain", "e937ebad902a6489"), ("full", "015ffcc03e6ff1d4")]
)
def test_a_seed_gives_the_same_bytes_on_every_build(mix, digest):
    tape = run_cli("generate", "--messages", 5000, "--symbols", 3, "--seed", 7, "--mix", mix).stdout
    assert len([json.loads(line) for line in tape.splitlines()]) == 5000
    assert hashlib.sha256(tape.encode()).hexdigest()[:16] == digest
    assert list(generate(500, 3, 7, mix)) != list(generate(500, 3, 8, mix))


@pytest.mark.parametrize("mix", ["plain", "full"])
def test_an_endless_stream_keeps_its_rate_start_and_prefix(mix):
    start_ns = TAPE_START_NS + 1000 * HOUR
    tape = list(
        islice(endless(4, mix=mix, rate=20_000, start_ns=start_ns, id_prefix="r2-"), 20_000)
    )
    assert tape[0].time == start_ns
    assert tape[-1].time - start_ns == pytest.approx(SECOND, rel=0.05)
    assert only(SetSettings, tape) == []
    orders = only(Order, tape)
    assert len({order.id for order in orders if order.id.startswith("r2-")}) == len(orders)
    assert all(0 < order.expires - order.time < 5 * SECOND for order in orders if order.expires)


@pytest.mark.parametrize("rate", [1, 100_000, 10_000_000])
def test_one_symbol_keeps_any_rate_though_its_cascades_take_time(rate):
    tape = list(islice(endless(mix="full", rate=rate), 10_000))
    assert tape[-1].time - tape[0].time == pytest.approx(10_000 * SECOND / rate, rel=0.1)


@pytest.mark.parametrize("mix", ["plain", "full"])
def test_memory_does_not_grow_with_the_tape(mix):
    def peak_bytes(messages):
        tracemalloc.start()
        deque(generate(messages, 2, 0, mix, 200), maxlen=0)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    assert peak_bytes(30_000) < 2 * peak_bytes(3_000)


@pytest.mark.parametrize(("messages", "symbols"), [(70, 5), (400, 2), (5_000, 1)])
def test_a_day_of_any_length_has_the_whole_story(messages, symbols):
    tape = list(generate(messages, symbols, 3, "day", messages // 10))
    assert len(tape) == messages
    assert [message.time for message in tape] == sorted(message.time for message in tape)
    events = play(tape)
    audit_day(tape, events)
    states = {status.state for status in only(StatusChanged, events)}
    assert states == {"trading", "limit", "paused", "halted", "accepting"}
    trades = only(Trade, events)
    auctions = {(t.time, t.buy_code[0]) for t in trades if "auction" in t.conditions}
    assert [code for _, code in sorted(auctions)] == ["O", "H", "H", "C"]
    assert all(trade.buy_fee is not None for trade in trades)
    assert len(only(Official, events)) == 2 * len(only(SetSymbol, tape))
    assert [broken.trade_id for broken in only(Broken, events)] == [1]
    assert [rejected.reason for rejected in only(Rejected, events)] == ["risk"]
    assert len(only(CancelRejected, events)) <= messages // 200


@pytest.mark.parametrize("mix", ["plain", "full"])
def test_a_market_gives_the_same_messages_as_records(mix):
    market = new_market(3, 1, mix, 50, None, TAPE_START_NS, "é-")
    messages = list(islice(endless(3, 1, mix, 50, id_prefix="é-"), 1500))
    first, between = decode_messages(market.next_records(700)), market.next_message()
    assert [*first, between, *decode_messages(market.next_records(799))] == messages


def test_an_order_sent_at_another_time_keeps_its_lifetime():
    sent_ns = TAPE_START_NS + HOUR
    messages = list(islice(endless(3, 1, "full", 50), 600))
    timed = [order for order in messages if type(order) is Order and order.expires]
    for order in timed:
        order.expires = sent_ns + order.expires - order.time
    records = new_market(3, 1, "full", 50, None, TAPE_START_NS, "").next_records(600, sent_ns)
    assert timed and decode_messages(records) == messages


def test_a_day_has_exactly_the_messages_asked_for():
    for messages in (0, 1, *range(60, 90), 1_234):
        assert sum(1 for _ in generate(messages, 3, messages, "day")) == messages


def test_a_day_has_all_that_the_full_mix_lacks():
    lines = run_cli("generate", "--messages=3000", "--symbols=12", "--mix=day").stdout.splitlines()
    assert [parse_message(line.encode()) for line in lines] == list(
        generate(3000, 12, 0, "day", 300)
    )
    orders = [order for order in map(json.loads, lines) if order["type"] == "order"]
    words = {word for order in orders for pair in order.items() for word in pair}
    assert words >= NEWER_THAN_THE_FULL_MIX


def test_a_strategy_can_trade_in_a_synthetic_close():
    class OnClose(Strategy):
        sent = False

        def on_quote(self, quote):
            if not self.sent:
                self.sent = self.buy("SWAA", 100, kind="market", tif="close")

    run = backtest(OnClose(), SyntheticMarket(500, mix="day"))
    assert run.fills.select("qty", "liquidity").rows() == [(100, "auction")]


@pytest.mark.parametrize(
    "flags",
    [("--messages", -1), ("--symbols", 0), ("--seed", -1), ("--resting", 0), ("--mix", "rich")],
)
def test_a_bad_flag_is_one_line(flags):
    result = run_cli("generate", "--messages", 10, *flags, check=False)
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (2, "", 1)


def test_the_generator_gives_the_numbers_that_python_promises():
    ours, promised = SeededRandom(7), random.Random(7)
    assert all(ours.below(2**53) == int(promised.random() * 2**53) for _ in range(1000))
