"""`slackwater explain`."""
# ruff: noqa: E501

import json
import re

import pytest

from slackwater import events
from slackwater.messages import Order
from slackwater.prices import DOLLAR
from slackwater.research.explain import explain
from slackwater.research.explain.narrator import Narrator
from slackwater.research.explain.rules import RULES
from slackwater.shards.book.kinds import KINDS
from slackwater.tape import parse_fields
from slackwater.times import MILLISECOND, TAPE_START_NS
from tests.reference.running import events_of
from tests.reference.tapes import random_tape
from tests.shards.rules.story import Stage
from tests.structs import Engine
from tests.support import ROOT, run_cli

MANUAL = (ROOT / "docs/explain.md").read_text()


class Script(Stage):
    """Collects the messages of a story's lines, in place of running them."""

    def __init__(self, lines):
        super().__init__()
        self.messages = []
        for line in lines.split(";"):
            self.play(line)

    def send(self, fields):
        self.now_ns = self.now_ns + MILLISECOND if self.now_ns else TAPE_START_NS
        symbol = {} if fields["type"] in ("settings", "user", "clock") else {"symbol": "ABC"}
        message = parse_fields(fields | symbol, self.now_ns)
        self.now_ns = message.time = message.time or self.now_ns
        self.messages.append(message)
        return []


WIDE = "away 10.00 10.10"
CASES = [
    # Where it rests, and why.
    (f"{WIDE}; x buys 100 at 10.20", "rests", "10.09: one tick below the away offer", "11.190(h)(1)"),
    (f"{WIDE}; x sells 100 at 9.90 hidden", "rests", "10.00: the away bid", "11.190(h)(2)"),
    (f"{WIDE}; x sells 100 primary_peg", "rests", "10.11: one tick above the NBO", "11.190(b)(8)"),
    (f"{WIDE}; sale 9.90; x buys 100 corporate_peg", "rests", "9.90: the last sale", "11.190(b)(16)"),
    (f"{WIDE}; x buys 100 midpoint_peg; away 10.02 10.10", "moved", "10.06: the midpoint", "11.190(b)(9)"),
    ("x buys 100 at 10.05; status upper_band=10.02", "moved", "10.02: the upper LULD band", "11.190(h)(5)"),
    (f"{WIDE}; status short_restricted=true; x shorts 100 at 9.00", "rests", "10.01: one tick above the NBB", "11.190(h)(4)(C)"),
    ("settings rules_version=1; sale 10.00; x buys 100 at 12.00", "collared", "limit becomes 11.00", "11.190(f)"),
    ("x buys 100 midpoint_peg", "parked", "both sides of the NBBO", "11.190(b)(9)"),
    ("x buys 500 at 10.00 max_floor=200; s sells 150 at 10.00", "refilled", "Refills to 200", "11.190(b)(2)"),
    (f"{WIDE}; x buys 100 at 10.00 d_limit; flag instability bid on", "restated", "back to 9.99", "11.190(b)(7)"),
    ("clock 09:00:00; x buys 100 at 10.00; s sells 100 at 10.00; clock 09:31:00", "opening", "opening price is 10.00", "11.231(a)(1)"),
    (f"{WIDE}; x buys 100 at 10.10 routable", "routed", "XCIS, which fills 100 at 10.10 (simulated)", "11.230(b)"),
    (f"{WIDE}; x buys 100 market", "not_routable", "10.10 is at an away venue: the order needs `routable`", "11.230(b)"),
    ("x buys 100 at 10.001", "rejected", "(bad_price)", ""),
    ("x buys 0 at 10.00", "rejected", "(bad_qty)", ""),
    ("x buys 100 at 10.00 mine; s sells 100 at 10.00 mine", "canceled", "self-trade prevention", "11.190(e)(2)"),
    # Why it did not trade.
    ("a buys 100 at 10.00; x buys 100 at 10.00; s sells 100 at 10.00", "behind", "ranked ahead", "11.220(a)(1)"),
    ("x buys 500 at 10.00 hidden min_qty=300; s sells 100 at 10.00 ioc", "passed_over", "100 shares do not meet its minimum", "11.220(a)(5)"),
    ("h buys 500 at 10.00 hidden min_qty=300; x sells 100 at 10.00 ioc", "passes_over", "minimum", "11.220(a)(5)"),
    (f"{WIDE}; x buys 100 midpoint_peg provider; s sells 100 at 10.00 ioc", "passed_over", "only with Retail", "11.232(a)(3)"),
    (f"symbol tick_pilot_group=3; {WIDE}; x buys 100 at 10.00 hidden; s sells 100 at 10.00 ioc", "passed_over", "Trade-at", "11.340(c)(3)(D)"),
    ("x buys 100 at 10.00; s sells 200 at 10.00 fok", "contra_condition", "fill-or-kill", "11.190(c)"),
    ("s sells 100 at 10.00; x buys 200 at 10.00 fok", "own_condition", "fill-or-kill", "11.190(c)"),
    (f"{WIDE}; x buys 100 at 9.95; s sells 100 at 9.90 ioc", "out_of_reach", "10.00: the away bid", "11.230(a)"),
    (f"{WIDE}; b buys 100 at 9.95; x sells 100 at 9.90 ioc", "out_of_reach", "rests at 9.95", "11.230(a)"),
    (f"{WIDE}; x buys 100 at 10.20; s sells 100 at 10.10 ioc", "slid", "slid to 10.09", "11.190(h)"),
    (f"{WIDE}; x buys 100 at 10.02 discretionary_peg; s sells 100 at 10.04 ioc", "limit", "beyond its limit", "11.190(b)(10)"),
    (f"{WIDE}; x buys 100 primary_peg guard=imbalance; flag imbalance bid on; s sells 100 at 10.00 ioc", "no_discretion", "imbalanced for 1.35 ms, set by hand", "11.190(b)(8)(K)"),
    (f"{WIDE}; x buys 500 discretionary_peg min_qty=500; o sells 50 at 10.03; s sells 500 at 10.04 ioc", "no_discretion", "behind a displayed sell", "11.190(h)(2)(B)"),
    (f"{WIDE}; x buys 100 discretionary_peg; flag instability bid on; s sells 100 at 10.03 hidden", "no_recheck", "guards it is on", "11.230(a)(4)(D)(iii)"),
]  # fmt: skip


@pytest.mark.parametrize(("lines", "what", "words", "rule"), CASES)
def test_the_reason_and_its_rule(lines, what, words, rule):
    remarks = [step.remark for step in explain(Script(lines).messages, "x").steps]
    found = [remark for remark in remarks if remark.what == what]
    assert [(words in remark.text, remark.rule) for remark in found] == [(True, rule)], remarks


def test_an_order_that_nothing_came_near_has_no_near_miss():
    lines = f"{WIDE}; x buys 100 at 10.01; s sells 100 at 10.02 ioc; replace x qty=50; cancel x"
    steps = explain(Script(lines).messages, "x").steps
    whats = ["accepted", "active", "rests", "replaced", "canceled"]
    assert [step.remark.what for step in steps] == whats


@pytest.mark.parametrize("seed", range(2000, 2008))
def test_tracing_changes_nothing_and_tells_every_event(seed):
    tape = random_tape(seed, 150)
    expected = events_of(Engine(), tape)
    accepted = [event for event in expected if isinstance(event, events.Accepted)]
    for order in accepted[:: len(accepted) // 5 + 1]:
        narrator = Narrator(order.id, order.user)
        assert events_of(Engine(tracer=narrator), tape) == expected
        narrator.end_batch(expected)
        (story,) = narrator.finish(expected[-1].time)
        name = (order.id, order.user)
        fills = [
            (e.buy, e.buy_user) == name or (e.sell, e.sell_user) == name
            for e in expected
            if isinstance(e, events.Trade)
        ]
        whats = [step.remark.what for step in story.steps]
        assert whats.count("trade") == sum(fills)
        assert all(f"| {s.remark.rule} |" in MANUAL for s in story.steps if s.remark.rule)
        assert {"trade", "routed", "canceled", "open"} & set(whats)
        others = {"ann", "bob", "cy", "di", *(other.id for other in accepted)} - set(name)
        assert not others & set(re.findall(r"\w+", json.dumps(story.as_json())))


def test_the_table_and_the_manual_list_exactly_the_rules_that_can_be_cited():
    paths = [path for path in (ROOT / "research/explain").glob("*.py") if path.name != "rules.py"]
    source = "".join(path.read_text() for path in paths)
    cited = set(re.findall(r'"(1[15]\.\d[^"]*)"', source))
    cited |= {kind.rule for kind in KINDS.values()}
    cited |= {f"{kind.rule}(K)" for kind in KINDS.values() if "guard" in kind.options}
    assert cited == set(RULES) == set(re.findall(r"^\| (1[15]\.\d.*?) \|", MANUAL, re.M))
    assert all(subject and text.endswith(".") for subject, text in RULES.values())


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_is_explained_at_a_named_price(kind):
    limit = " at 10.09" if "limit" in KINDS[kind].options else ""
    lines = f"{WIDE}; sale 10.08; x buys 100{limit} kind={kind}; away 10.01 10.12"
    texts = [step.remark.text for step in explain(Script(lines).messages, "x").steps]
    assert KINDS[kind].title in texts[0] and len(texts) > 2
    assert not [text for text in texts if "had slid" in text or "crossed market" in text]


def test_the_manuals_example():
    tape, text, step = re.findall(r"```(?:json|text)\n(.*?)```", MANUAL, re.S)
    assert run_cli("explain", "d", "-", input=tape).stdout == text
    story = json.loads(run_cli("explain", "d", "-", "--json", input=tape).stdout)
    assert json.loads(step) in story["steps"]
    assert all(f"`{what}`" in MANUAL for _, what, _, _ in CASES)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["x", "-"], "2 users have an order 'x' ('ann', 'bob'): give --user"),
        (["x", "-", "--user", "cy"], "there is no order 'x' from user 'cy'"),
        (["x"], "give either FILE... or --data DIR, or --address"),
    ],
)
def test_a_mistake_gets_one_line(arguments, complaint):
    order = {"type": "order", "symbol": "ABC", "id": "x", "side": "buy", "qty": 1, "price": 1}
    tape = "".join(json.dumps(order | {"user": user}) + "\n" for user in ("ann", "bob"))
    result = run_cli("explain", *arguments, input=tape, check=False)
    assert (result.returncode, result.stderr) == (2, f"slackwater: {complaint}\n")


def test_from_the_journal_of_a_running_cluster(cluster):
    cluster.send(
        Order("ABC", "x", "buy", 100, 10 * DOLLAR, "ann"),
        Order("XYZ", "y", "buy", 100, 10 * DOLLAR, "ann"),
        Order("XYZ", "twice", "buy", 100, 10 * DOLLAR, "bob"),
        Order("ABC", "twice", "sell", 100, 10 * DOLLAR, "bob"),
        Order("ABC", "s", "sell", 40, 10 * DOLLAR, "bob"),
    )
    cluster.events()
    arguments = ("explain", "--data", cluster.folder, "--json", "--symbol", "ABC")
    steps = json.loads(run_cli(*arguments, "x").stdout)["steps"]
    assert [step["what"] for step in steps] == ["accepted", "active", "rests", "trade", "open"]
    assert "duplicate_id" in run_cli(*arguments, "twice").stdout
    assert "no order 'y'" in run_cli(*arguments, "y", check=False).stderr
