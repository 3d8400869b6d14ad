"""An explanation's opening answer, its folded repeats, and its rules in words."""
# ruff: noqa: E501

import pytest

from slackwater.research.explain import explain
from slackwater.research.explain.rules import RULES
from tests.research.test_explain import WIDE, Script

QUEUE = "a buys 300 at 10.01; h buys 500 at 10.01 hidden; b buys 200 at 10.00; g buys 900 at 10.00 hidden"
UNFILLED = "canceled as they could neither trade now nor rest."
ROUTABLE = "The offer of 10.10 is at an away venue: the order needs `routable` to take it."
CASES = [
    (f"{WIDE}; x buys 100 market", f"Not filled: its 100 shares were {UNFILLED} {ROUTABLE}", None),
    (f"{WIDE}; s sells 40 at 10.05; x buys 100 market", f"Partly filled: it bought 40 of 100 shares at 10.05, and the rest were {UNFILLED} {ROUTABLE}", None),
    ("x sells 100 market", f"Not filled: its 100 shares were {UNFILLED} No buy orders on our book could trade with it.", None),
    ("s sells 100 at 10.00; t sells 200 at 10.01; x buys 300 at 10.05", "Filled: it bought 300 shares at about 10.0067, taking displayed shares.", None),
    (f"{QUEUE}; x buys 100 at 10.00; c buys 700 at 10.00; cancel b", "Open, with no fill: it is 0.01 below the NBB of 10.01, and better prices trade first. It rests at 10.00 (its limit), with 800 shares ahead of it, 500 of them non-displayed.", 800),
    ("a sells 300 at 10.00; x sells 100 at 10.00; b buys 50 at 10.00; c buys 50 at 10.00", "Open, with no fill: a buy reached its price, but ended at orders ranked ahead of it (2 times). It rests at 10.00 (its limit), with 200 shares ahead of it.", 200),
    ("x buys 100 at 10.00; a buys 300 at 10.00; replace x qty=200; s sells 500 at 10.00", "Filled: it bought 200 shares at 10.00, as the first resting order in priority that can trade. It had come to rest at 10.00 (its limit), with 300 shares ahead of it.", 300),
    (f"{WIDE}; a buys 300 at 9.00; x buys 100 at 9.00; clock 16:00:01", "Not filled: its 100 shares were canceled as its time in force ended. It had come to rest at 9.00 (its limit), with 300 shares ahead of it; it ended 1.00 below the NBB of 10.00.", 300),
    ("x buys 100 at 10.00; status halted=true", "Open, with no fill: the symbol is not trading. It rests at 10.00 (its limit), with no shares ahead of it.", 0),
    ("clock 09:00:00; x buys 100 at 10.00", "Open, with no fill: it is queued, off the book, for the opening match.", None),
    ("x buys 100 at 10.001", "Rejected (bad_price): the price is not a multiple of the tick.", None),
    ("s sells 100 at 10.00; x buys 100 at 10.00; x buys 5 at 10.00", "Filled: it bought 100 shares at 10.00, taking displayed shares. A later order with this id was rejected (duplicate_id): this user has already used this id today.", None),
]  # fmt: skip


@pytest.mark.parametrize(("lines", "summary", "ahead"), CASES)
def test_the_answer_comes_first(lines, summary, ahead):
    story = explain(Script(lines).messages, "x")
    assert list(story.lines())[1] == story.as_json()["summary"] == summary
    assert story.as_json()["shares_ahead"] == ahead


@pytest.mark.parametrize(
    "order",
    ["100 market fok", "100 at 10.09 ioc", "2000 market routable", "100 market min_qty=100"],
)
def test_routable_is_not_advised_where_it_would_not_help(order):
    story = explain(Script(f"{WIDE}; x buys {order}").messages, "x")
    assert "canceled" in story.summary and "`routable`" not in "".join(story.lines())


def test_a_member_is_told_only_of_displayed_shares_ahead():
    story = explain(Script(f"{QUEUE}; x buys 100 at 10.00").messages, "x", as_member=True)
    assert story.summary.endswith("with 500 displayed shares ahead of it.")
    assert story.shares_ahead == 500


def test_repeats_are_folded_and_fills_are_not():
    misses = [f"s{n} sells 100 market" for n in range(50)]
    fills = [f"t{n} sells 10 at 9.50" for n in range(5)]
    lines = [WIDE, "x buys 100 at 9.50", *misses, "away 9.40 10.10", *fills]
    story = explain(Script("; ".join(lines)).messages, "x")
    text, steps = "\n".join(story.lines()), story.as_json()["steps"]
    assert (text.count("Near miss"), text.count("Buys 10")) == (2, 5)
    assert "48 more like this" in text
    assert "\n".join(story.lines(all_steps=True)).count("Near miss") == 50
    near = [(step["repeats"], step["folded"]) for step in steps if step["near_miss"]]
    assert near == [(48, False), *[(0, True)] * 48, (0, False)]


def test_each_cited_rule_is_given_in_words():
    story = explain(Script("x buys 100 at 10.00").messages, "x")
    assert list(story.as_json()["rules"]) == ["11.510", "11.230(a)", "11.220(a)(1)"]
    assert RULES["11.510"].text in " ".join(" ".join(story.lines(with_rules=True)).split())
