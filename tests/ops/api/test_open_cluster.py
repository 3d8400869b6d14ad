"""The API, and the commands that take an address, on one cluster with no users and a tape clock."""

import json
import os
import signal
import subprocess
import sys
import urllib.request
from concurrent.futures import ThreadPoolExecutor

import pytest
from openapi_spec_validator import validate as validate_document

from slackwater.gateway.fix.dictionary import dictionary_xml
from slackwater.ops.api.openapi import document
from slackwater.ops.api.routes import ROUTES
from slackwater.ops.api.server import MAX_BODY_BYTES
from slackwater.ops.load.pace import running_bots
from slackwater.runtime.folder import Folder
from slackwater.testing import Cluster
from tests.gateway.fix.wire import Peer
from tests.ops.api.support import Http, lines, next_sent, order, validate
from tests.support import ROOT, need, run_cli, wait_for

QUOTE = {"type": "quote", "symbol": "ABC", "venue": "XNYS"}
QUOTE |= {"bid": "9.90", "bid_size": 100, "ask": "10.30", "ask_size": 100}


@pytest.fixture(scope="module")
def running():
    with Cluster() as cluster:
        yield cluster
        assert "Traceback" not in cluster.log


@pytest.fixture
def api(running):
    http = Http(running.info["console"])
    http.post("/api/reset")
    return http


def test_the_document_is_valid_openapi_and_is_served(api):
    assert api.get("/api/openapi.json") == json.loads(json.dumps(document()))
    validate_document(document())


def test_the_manual_lists_every_route():
    manual = (ROOT / "docs/http.md").read_text()
    for path, operations in document()["paths"].items():
        for method in operations:
            assert f"`{method.upper()} {path}`" in manual


def test_every_route_succeeds_as_the_document_says(running, api):
    assert api.get("/healthz") == {"ready": True}
    assert api.get("/api/status")["addresses"]["fix"] == running.info["fix"]
    assert api.get("/api/book/ABC")["bids"] == [] and not api.get("/api/clock")["started"]
    api.post("/api/clock", {"time": "09:45"})
    api.post("/api/scenarios", {"kind": "fill", "user": "ann", "parts": [40]})
    events = api.send(QUOTE, order("a/1"))
    assert [event["type"] for event in events[-2:]] == ["accepted", "trade"]
    assert api.get("/api/events") == [e | {"number": n} for n, e in enumerate(events, 1)]
    assert api.ok("DELETE", "/api/scenarios") == []
    clock = api.get("/api/clock")
    assert [bid["qty"] for bid in api.get("/api/book/ABC")["bids"]] == [60]
    assert api.get("/api/clock") == clock
    (state,) = api.get("/api/orders?user=ann&state=open")
    assert (state["filled"], state["leaves"]) == (40, 60) and api.get("/api/orders/a%2F1") == state
    assert api.get("/api/orders/a%2F1/explanation")["steps"][0]["what"] == "accepted"
    (position,) = api.get("/api/positions?user=ann")
    assert (position["shares"], position["mark"], position["pnl"]) == (40, "10.10", "4.00")

    api.post("/api/halts/ABC")
    assert api.get("/api/halts") == [{"symbol": "ABC", "state": "halted"}]
    assert api.send(order("2"))[0]["reason"] == "halted"
    api.ok("DELETE", "/api/halts/ABC")
    assert api.get("/api/halts") == []
    expired = api.post("/api/clock", {"advance": 7 * 3600})
    assert [(e["id"], e["reason"]) for e in expired if "id" in e] == [("a/1", "expired")]

    peer, session = Peer(running, "FIRM"), "/api/fix/sessions/FIRM"
    peer.log_on()
    assert [(s["session"], s["connected"]) for s in api.get("/api/fix/sessions")] == [
        ("FIRM", True)
    ]
    wait_for(lambda: "out  Logon" in api.get(f"{session}/log?last=1"))
    api.post(f"{session}/gap", {"count": 3})
    assert peer.read()[34] == "5"
    api.post(f"{session}/disconnect")
    assert peer.read() is None
    assert api.problem("POST", f"{session}/disconnect")[0] == 409
    api.post(f"{session}/reset")
    assert api.get("/api/fix/sessions")[0]["next_out"] == 1
    peer.close()

    untried = {(route.method, route.path) for route in ROUTES} - api.succeeded
    assert untried == {("GET", "/api/events/stream"), ("POST", "/api/stop")}  # each has a test


def test_a_tape_gives_what_the_simulator_gives_byte_for_byte(api, tmp_path):
    tape = run_cli("generate", "--messages=3000", "--mix=full", "--symbols=1").stdout
    expected = run_cli("simulate", "-", input=tape).stdout
    assert api.call("POST", "/api/messages", tape).text == expected
    for line in tape.splitlines()[:300]:
        validate(json.loads(line), schema_of_a_line())
    api.post("/api/reset")
    (tmp_path / "tape.jsonl").write_text(tape)
    url = f"http://{api.address}"
    assert run_cli("replay", tmp_path / "tape.jsonl", "--address", url).stdout == expected


def schema_of_a_line():
    body = document()["paths"]["/api/messages"]["post"]["requestBody"]
    return body["content"]["application/x-ndjson"]["schema"]["items"]


def test_plain_curl_and_urllib_need_no_content_type(api, tmp_path):
    (tmp_path / "tape").write_text(lines(order("1"), order("2", "sell")))
    url = f"http://{api.address}/api/messages"
    curl = [need("curl"), "-sS", "--noproxy", "*", "-d", f"@{tmp_path / 'tape'}", url]
    assert subprocess.check_output(curl, text=True).count("\n") == 3
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(url, lines(order("3", qty=0)).encode()) as response:
        assert json.load(response)["reason"] == "bad_qty"


def test_calls_at_once_each_get_their_own_events(api):
    with ThreadPoolExecutor(8) as pool:
        answers = list(pool.map(lambda id: api.send(order(str(id))), range(24)))
    assert [[event["id"] for event in answer] for answer in answers] == [
        [str(n)] for n in range(24)
    ]


def test_a_bad_request_is_named_and_changes_nothing(api):
    messages, good = "/api/messages", lines(order("1"))
    foreign = {"Origin": "http://other.test"}
    linked = {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}
    for request, expected in [
        (("POST", messages, good + lines(order("2", qty="x"))), (400, "bad_field", 2, "qty")),
        (("POST", messages, good + "{"), (400, "bad_json", 2, None)),
        (("POST", messages, good + " " * MAX_BODY_BYTES), (413, "too_large", None, None)),
        (("POST", messages, good, {"Content-Encoding": "gzip"}), (400, "bad_request", None, None)),
        (("GET", "/api/clock", None, linked), (403, "cross_site", None, None)),
        (("POST", messages, good, foreign), (403, "cross_site", None, None)),
        (("POST", messages, good, {"Host": "other.test"}), (403, "cross_site", None, None)),
        (("POST", f"{messages}?dry=1", good), (400, "unknown_field", None, "dry")),
        (("POST", "/api/scenarios", good), (400, "bad_field", 1, "type")),
        (("POST", "/api/clock", '{"advance": -1}'), (400, "bad_field", 1, "advance")),
        (("POST", "/api/clock", '{"time": "noon"}'), (400, "bad_field", 1, "time")),
        (("POST", "/api/clock"), (400, "missing_field", 1, "time")),
        (("POST", "/api/halts/%20A"), (400, "bad_field", None, "symbol")),
        (("GET", f"/api/book/{'A' * 17}"), (400, "bad_field", None, "symbol")),
        (("GET", "/api/events?from=x"), (400, "bad_field", None, "from")),
        (("GET", "/api/events?type=fill"), (400, "bad_field", None, "type")),
        (("GET", "/api/events?wait=nan"), (400, "bad_field", None, "wait")),
        (("GET", "/api/events?from=1&from=2"), (400, "bad_field", None, "from")),
        (("GET", "/api/events?from=2"), (409, "bad_report_number", None, "from")),
        (("GET", "/api/orders/1"), (404, "unknown_order", None, None)),
        (("GET", "/api/fix/sessions/X/log"), (404, "unknown_session", None, None)),
        (("GET", "/api/reset"), (405, "bad_method", None, None)),
        (("GET", "/api/other"), (404, "unknown_route", None, None)),
    ]:
        assert api.problem(*request) == expected, request[:2]
    assert not api.get("/api/clock")["started"]


def test_nothing_is_sent_after_settings_that_come_too_late(api):
    api.send(order("1"))
    body = lines({"type": "settings", "speed_bump_us": 0}, order("2"))
    assert api.problem("POST", "/api/messages", body) == (409, "too_late", 1, None)
    assert [state["id"] for state in api.get("/api/orders")] == ["1"]


def test_polling_pages_waits_and_notices_a_reset(api):
    api.send(order("1"), order("2", user="bob"), order("3"))
    page = api.call("GET", "/api/events?limit=1&user=bob")
    assert ([event["id"] for event in page.value], page.headers["Slackwater-Next"]) == (["2"], "3")
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(api.get, "/api/events?from=4&type=trade&wait=100")
        api.send(order("4", "sell", user="bob"))
        assert [event["number"] for event in waiting.result()] == [5]
    api.post("/api/reset")
    stale = f"/api/events?stream={page.headers['Slackwater-Stream']}"
    assert api.problem("GET", stale)[:2] == (409, "new_stream")


def test_the_stream_resumes_and_says_why_it_ends(api):
    api.send(order("1"))
    connection, response = api.open("GET", "/api/events/stream")
    assert response.headers.get_content_type() == "text/event-stream"
    first = next_sent(response)
    connection.close()
    api.send(order("2"))
    resume = {"Last-Event-ID": first["id"]}
    connection, response = api.open("GET", "/api/events/stream", headers=resume)
    api.send(order("3"))
    sent = [json.loads(each["data"]) for each in (first, next_sent(response), next_sent(response))]
    assert sent == api.get("/api/events")
    api.post("/api/reset")
    end = next_sent(response)
    connection.close()
    assert (end["event"], json.loads(end["data"])["reason"]) == ("end", "new_stream")
    assert api.problem("GET", "/api/events/stream", None, resume)[:2] == (409, "new_stream")


@pytest.mark.parametrize("runner", ["sh script_venue.sh", "node script_venue.mjs"])
def test_the_examples_script_a_quickfix_client(running, api, tmp_path, runner):
    program, script = runner.split()
    need("curl")
    (tmp_path / "dictionary.xml").write_text(dictionary_xml())
    client = [sys.executable, "quickfix_buyer.py", running.info["fix"], tmp_path / "dictionary.xml"]
    command = [need(program), script, running.info["console"], *client]
    output = subprocess.check_output(command, cwd=ROOT / "examples", text=True, timeout=200)
    assert output.count("ok: ") == 5
    assert [line for line in output.splitlines() if not line.startswith("ok: ")] == [
        "bid-1: rejected, halted: try again",
        "bid-2: new, 500 left",
        "bid-2: partial fill, 400 left",
        "logged on again",
        "cancel-bid-2: canceled, 0 left",
        "logged out: The exchange has been reset",
    ]


def test_the_bots_are_no_process_that_has_to_be_ready(running, api):
    with running_bots(Folder(running.folder)):
        assert api.get("/api/status")["processes"].keys() == {
            *running.info["processes"],
            "supervisor",
        }


def test_healthz_fails_while_a_process_does_not_answer(running, api):
    os.kill(pid := running.pid("signals"), signal.SIGSTOP)
    try:
        assert api.call("GET", "/healthz")[:2] == (503, {"ready": False})
    finally:
        os.kill(pid, signal.SIGCONT)
    wait_for(lambda: api.call("GET", "/healthz").status == 200)
