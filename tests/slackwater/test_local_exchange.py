"""The fixture in one process, and the report delays that it shares with the gateway."""

import threading

import pytest

from slackwater import (
    Accepted,
    Canceled,
    Disconnected,
    InputError,
    MessageRefused,
    Order,
    Quote,
    Scenario,
    Trade,
)
from slackwater.testing import Cluster, LocalExchange
from slackwater.testing.controls import ScenarioFields
from slackwater.times import TAPE_START_NS


@pytest.fixture
def exchange(slackwater_exchange):
    return slackwater_exchange


def ids(events):
    return "".join(event.id for event in events)


def buy(client, orders):
    for id in orders:
        client.buy("ABC", 100, "10.00", id=id)


def test_it_has_every_call_of_a_cluster_or_says_that_it_needs_one(exchange):
    cluster = Cluster()
    calls = {name for name in dir(cluster) if not name.startswith("_")} - {"config", "shards"}
    cluster.close()
    lacking = calls - set(dir(exchange))
    assert {"kill", "fix_log"} < lacking
    for name in lacking:
        with pytest.raises(InputError, match=f"`{name}` needs real processes"):
            getattr(exchange, name)
    with pytest.raises(InputError, match="needs real processes"):
        LocalExchange("wall")
    with pytest.raises(InputError, match="needs a cluster"):
        exchange.client("op", role="operator").command("fix.reset", "A")
    assert set(ScenarioFields.__annotations__) == set(Scenario.__struct_fields__) - {"kind", "time"}


@pytest.mark.slackwater(config={"speed_bump_us": 0, "users": {"ann": {"token": "secret"}}})
def test_the_mark_gives_settings_and_users_which_a_reset_keeps(exchange):
    for _ in range(2):
        ann = exchange.client("ann", token="secret")
        assert ann.wait_for(Accepted, ann.buy("ABC", 1, "10", id="1")).time == TAPE_START_NS
        exchange.scenario("reject")
        exchange.reset()
    assert exchange.events() == []
    with pytest.raises(Disconnected, match="closed"):
        ann.buy("ABC", 1, "10")
    with pytest.raises(Disconnected, match="wrong token"):
        exchange.client("ann", token="guess")


def test_a_member_has_a_members_rights_and_reports(exchange):
    ann, bob = exchange.client("ann"), exchange.client("bob", cancel_on_disconnect=True)
    for forbidden in (Quote("ABC", "XNYS"), Scenario("fill")):
        with pytest.raises(MessageRefused, match="a member cannot send"):
            ann.send(forbidden)
    bob.sell("ABC", 300, "10.00")
    assert ann.wait_for(Trade, ann.buy("ABC", 100, "10.00")).sell_user == ""
    bob.close()
    assert [e.reason for e in exchange.events() if type(e) is Canceled] == ["disconnect"]
    with pytest.raises(TimeoutError, match="Trade"):
        ann.wait_for(Trade, timeout_s=0.01)
    exchange.close()
    with pytest.raises(InputError, match="closed"):
        exchange.events()


def test_a_bad_scenario_is_refused_with_its_field_named(exchange):
    with pytest.raises(InputError, match="takes no `parts`"):
        exchange.scenario("reject", parts=[1])
    with pytest.raises(MessageRefused, match="`count`"):
        exchange.scenario("reject", count=-1)
    with pytest.raises(MessageRefused, match="`parts"):
        exchange.scenario("fill", parts=["all"])
    buy(exchange.client("ann"), "a")
    assert [type(event) for event in exchange.events()] == [Accepted]


def test_each_order_is_waited_for_once_whoever_is_asked_about_first(exchange):
    ann, bob = exchange.client("ann"), exchange.client("bob")
    exchange.scenario("fill")
    buy(ann, "a")
    buy(bob, "bb")
    assert exchange.wait_for_order("bob").id == "b"
    assert exchange.wait_for_order(symbol="ABC").id == "a"
    assert exchange.wait_for_order().reason == "duplicate_id"
    with pytest.raises(TimeoutError, match="no order from ann"):
        exchange.wait_for_order("ann", timeout_s=0.01)


def test_a_system_under_test_may_run_on_its_own_thread(exchange):
    ann, fills = exchange.client("ann", timeout_s=300), []
    thread = threading.Thread(
        target=lambda: fills.append(ann.wait_for(Trade, ann.buy("ABC", 100, "10.00")))
    )
    thread.start()
    order = exchange.wait_for_order("ann", timeout_s=300)
    exchange.client("bob").sell("ABC", order.qty, "10.00")
    thread.join()
    assert [fill.buy for fill in fills] == [order.id]


def test_delayed_reports_come_in_order_while_nobody_else_waits(exchange):
    ann, bob = exchange.client("ann"), exchange.client("bob")
    exchange.scenario("delay", user="ann", what="reports", spike_us=1_000_000, spike_every=2)
    buy(ann, "abc")
    buy(bob, "xy")
    assert (ids(ann.drain()), ids(bob.drain()), ids(exchange.events())) == ("a", "xy", "abcxy")
    exchange.advance(0.99)
    assert ann.drain() == []
    exchange.advance(0.01)
    assert ids(ann.drain()) == "bc"


def test_a_session_that_resumes_or_begins_gets_no_held_report_early_or_twice(exchange):
    ann = exchange.client("ann")
    buy(ann, "a")
    exchange.scenario("hold", user="ann", what="reports")
    buy(ann, "bcd")
    exchange.scenario("release", user="ann", count=1)
    clients = [ann, exchange.client("ann", next_report=1), exchange.client("ann")]
    assert [ids(client.drain()) for client in clients] == ["ab", "ab", ""]
    exchange.scenario("release", user="ann")
    buy(ann, "e")
    assert [ids(client.drain()) for client in clients] == ["cde"] * 3


def test_a_scenario_applies_to_the_reports_after_it_in_its_own_batch(exchange):
    ann = exchange.client("ann")
    first, second = (Order("ABC", id, "buy", 1, 10_000, "ann") for id in "ab")
    exchange.send(first, Scenario("hold", "ann", what="reports"), second)
    assert ids(ann.drain()) == "a"
    exchange.scenario("clear")
    assert ids(ann.drain()) == "b"
