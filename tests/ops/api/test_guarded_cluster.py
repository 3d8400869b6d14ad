"""The API and the commands that take an address, on one cluster with users and the wall clock."""

import json
import os
import subprocess
import threading

import pytest

from slackwater import Accepted, Client, Subscriber, Trade
from slackwater.ops.api.routes import ROUTES
from slackwater.runtime.folder import Folder
from slackwater.testing import Cluster
from slackwater.times import MILLISECOND
from tests.ops.api.support import Http, lines, order
from tests.support import COMMAND, run_cli

USERS = {
    "ann": {"token": "ann-secret"},
    "bob": {"token": "bob-secret"},
    "fred": {"token": "fred-secret", "role": "feed"},
    "olga": {"token_env": "OLGAS_TOKEN", "role": "operator"},
}
AS_OLGA = {"SLACKWATER_TOKEN": "olga-secret"}


@pytest.fixture(scope="module")
def running():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("OLGAS_TOKEN", "olga-secret")
        with Cluster("wall", config={"users": USERS}) as cluster:
            yield cluster
            assert "Traceback" not in cluster.log and "secret" not in cluster.log


def api(cluster, user):
    return Http(cluster.info["console"], f"{user}-secret")


def test_every_route_but_health_needs_a_token_and_some_an_operators(running):
    url = running.info["console"]
    assert Http(url).get("/healthz") == {"ready": True}
    for route in ROUTES[1:]:
        path = route.path.format(symbol="ABC", id="1", session="X")
        for stranger in (Http(url), Http(url, "wrong"), Http(url, "ann-secret", "olga")):
            assert stranger.problem(route.method, path)[0] == 401, path
        if route.access == "operator":
            assert api(running, "ann").problem(route.method, path)[0] == 403, path


def test_a_member_acts_and_sees_only_as_itself(running):
    ann, bob, fred = (api(running, user) for user in ("ann", "bob", "fred"))
    body = lines(order("no", symbol="OWN"), order("no", symbol="OWN", user="bob"))
    assert ann.problem("POST", "/api/messages", body) == (403, "forbidden", 2, "user")
    assert ann.problem("POST", "/api/halts/OWN")[0] == 403
    assert ann.problem("GET", "/api/orders?user=bob")[0] == 403
    assert ann.problem("GET", "/api/orders/b/explanation?user=bob")[0] == 403
    assert fred.problem("POST", "/api/messages", body) == (403, "forbidden", 1, "type")
    bob.send(order("b", "sell", 300, user="bob", symbol="OWN"))
    nameless = lines(order("a", user=None, symbol="OWN"))
    _, trade = ann.ok("POST", "/api/messages", nameless)
    assert (trade["buy_user"], trade["sell_user"], trade["sell"]) == ("ann", "", "")
    assert [event["type"] for event in ann.get("/api/events?symbol=OWN")] == ["accepted", "trade"]
    assert [state["id"] for state in ann.get("/api/orders?symbol=OWN")] == ["a"]
    assert [(p["user"], p["shares"]) for p in ann.get("/api/positions?symbol=OWN")] == [
        ("ann", 100)
    ]
    assert "bob" not in json.dumps(ann.get("/api/orders/a/explanation"))
    assert api(running, "olga").get("/api/book/OWN")["asks"][0]["qty"] == 200
    fred.post("/api/halts/OWN")
    assert ann.get("/api/halts") == [{"symbol": "OWN", "state": "halted"}]


def test_an_operator_gets_its_own_events_while_others_trade(running):
    olga, done = api(running, "olga"), threading.Event()

    def trade():
        with Client(running.folder, "bob") as bob:
            while not done.is_set():
                bob.buy("BUSY", 1, "1.00", tif="ioc")
                bob.drain()

    thread = threading.Thread(target=trade)
    thread.start()
    try:
        for number in range(10):
            ids = [f"x{number}", f"y{number}"]
            events = olga.send(order(ids[0], symbol="BUSY"), order(ids[1], "sell", symbol="BUSY"))
            assert [event.get("id") for event in events] == [*ids, None]
    finally:
        done.set()
        thread.join()
    assert olga.problem("POST", "/api/clock", '{"advance": 1}')[:2] == (409, "wall_clock")


def test_the_lines_of_a_call_take_effect_in_their_order(running):
    book, halt = {"type": "book", "symbol": "TURN"}, {"type": "status", "symbol": "TURN"}
    events = api(running, "olga").send(order("t", symbol="TURN"), book, halt | {"halted": True})
    assert [event["type"] for event in events[:2]] == ["accepted", "book"]
    assert [bid["id"] for bid in events[1]["bids"]] == ["t"]


def test_on_the_wall_clock_each_delay_of_a_scenario_ends_by_itself(running):
    olga = api(running, "olga")
    olga.post(
        "/api/scenarios",
        {"kind": "fill", "symbol": "SLOW", "delay_us": 30_000},
        {"kind": "delay", "user": "ann", "what": "requests", "delay_us": 200_000},
        {"kind": "delay", "user": "ann", "what": "reports", "delay_us": 400_000},
    )
    try:
        with Client(running.folder, "ann") as ann:
            sent_ns = running.time
            id = ann.buy("SLOW", 100, "10.00")
            accepted, trade = ann.wait_for(Accepted, id), ann.wait_for(Trade, id)
        assert running.time >= trade.time + 400 * MILLISECOND
        assert trade.time - 30 * MILLISECOND == accepted.time >= sent_ns + 200 * MILLISECOND
    finally:
        olga.ok("DELETE", "/api/scenarios")


def test_clients_take_their_token_from_the_environment(running, monkeypatch):
    monkeypatch.setenv("SLACKWATER_TOKEN", "fred-secret")
    with Client(running.info["native"], "fred") as fred, Client(running.folder, "ann") as ann:
        assert (fred.role, ann.role) == ("feed", "member")
    with Subscriber(running.info["feed"], user="fred") as feed:
        assert feed.snapshots == 1


def test_commands_take_either_address(running):
    url, native = running.info["console"], running.info["native"]
    api(running, "ann").send(order("told", symbol="TOLD"))
    by_url = os.environ | AS_OLGA | {"SLACKWATER_ADDRESS": url}
    by_port = by_url | {"SLACKWATER_ADDRESS": native, "SLACKWATER_USER": "olga"}
    assert run_cli("fix", "sessions", env=by_port).stdout == "no FIX sessions\n"
    assert "Order 'told' of user 'ann'" in run_cli("explain", "told", env=by_url).stdout
    load = ("load", "--rate=50", "--seconds=0.2", "--resting=10", "--json")
    assert json.loads(run_cli(*load, env=by_url).stdout)["answered"] > 0
    refused = run_cli("status", "--address", url, check=False)
    assert refused.returncode == 2 and "SLACKWATER_TOKEN" in refused.stderr


def test_reset_needs_the_configurations_leave_and_stop_and_wait_work_both_ways(running):
    """This leaves the cluster stopped, so it stays the module's last test."""
    olga = api(running, "olga")
    assert olga.problem("POST", "/api/reset")[:2] == (403, "forbidden")
    environment, folder = os.environ | AS_OLGA, Folder(running.folder)
    run_cli("stop", "--address", running.info["console"], env=environment)
    running.stop()
    assert (folder.path / "snapshots" / "checkpoint.snap").exists()

    wait = [*COMMAND, "status", "--data", folder.path, "--wait", "--timeout=200", "--json"]
    with subprocess.Popen(wait, stdout=subprocess.PIPE) as waiting:
        running.config = {"users": USERS, "allow_reset": True}
        running.start()
        states = {process["state"] for process in json.load(waiting.stdout).values()}
    assert (waiting.returncode, states) == (0, {"ok"})
    place = run_cli("reset", "--address", running.info["console"], env=environment).stdout
    assert place == f"{folder.path / 'set-aside' / '000001'}\n"
    assert api(running, "olga").get("/api/events") == []
    assert run_cli("stop", "--data", folder.path).stdout == "stopped\n"
    assert folder.running() == []
