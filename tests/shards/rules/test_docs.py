"""The manual's tapes give their stated outcomes, and the rule map cites only what exists."""

import json
import re
from typing import get_args

import pytest

from slackwater import messages
from slackwater.marketdata.readers import read_files
from slackwater.rejections import REJECTIONS
from slackwater.research.simulator import Simulator
from slackwater.tape import as_fields
from tests.support import ROOT, run_cli

ORDERS = (ROOT / "docs/orders.md").read_text()
RULE_MAP = (ROOT / "docs/rule-map.md").read_text()
EXAMPLES = {
    section.partition("\n")[0]: re.findall(r"```json\n(.*?)```", section, re.S)
    for section in ORDERS.split("\n### ")[1:]
}
AUCTION_EXAMPLE = re.findall(r"```json\n(.*?)```", (ROOT / "docs/auctions.md").read_text(), re.S)


def cut_like(stated, actual):
    """`actual`, less the fields that `stated` leaves out. Lists keep their length."""
    if isinstance(stated, dict) and isinstance(actual, dict):
        return {key: cut_like(stated[key], actual[key]) for key in stated if key in actual}
    if isinstance(stated, list) and isinstance(actual, list) and len(stated) == len(actual):
        return list(map(cut_like, stated, actual))
    return actual


def check_outcome(outcome, lines):
    stated = list(map(json.loads, outcome.splitlines()))
    events = [
        e for e in map(json.loads, lines) if e["type"] not in ("accepted", "signal", "auction")
    ]
    assert cut_like(stated, events) == stated


@pytest.mark.parametrize("title", [*EXAMPLES, "auctions.md"])
def test_each_tape_gives_its_outcome(title, tmp_path):
    tape, outcome = EXAMPLES.get(title, AUCTION_EXAMPLE)
    path = tmp_path / "tape.jsonl"
    path.write_text(tape)
    batches = Simulator().play(read_files([path]))
    check_outcome(outcome, [json.dumps(as_fields(event)) for batch in batches for event in batch])


def test_the_commands_at_the_top_of_the_page_work(tmp_path):
    tape, outcome = EXAMPLES["Discretionary peg"]
    path = tmp_path / "tape.jsonl"
    path.write_text(tape)
    check_outcome(outcome, run_cli("simulate", path).stdout.splitlines())
    assert "20.03" in run_cli("explain", "d", path).stdout


def test_the_page_covers_every_kind_and_field():
    lines = [json.loads(line) for tape, _ in EXAMPLES.values() for line in tape.splitlines()]
    orders = [line for line in lines if line["type"] == "order"]
    used = {field for order in orders for field in order}
    assert used == {*messages.Order.__struct_fields__, "type"} - {"time"}
    assert {order.get("kind", "limit") for order in orders} == set(get_args(messages.Kind))
    assert {order.get("tif", "day") for order in orders} == set(get_args(messages.Tif))


def rows():
    table = [line.split("|")[1:-1] for line in RULE_MAP.splitlines() if line.startswith("| 11.")]
    assert len(table) > 100
    return [[cell.strip() for cell in row] for row in table]


def test_every_file_that_the_rule_map_cites_exists():
    paths = set(re.findall(r"`([\w/]+\.py)`", RULE_MAP))
    assert paths
    assert [path for path in sorted(paths) if not (ROOT / path).is_file()] == []


def test_every_test_that_the_rule_map_cites_exists():
    cited = re.findall(r"`(\w+)::(\w+)`", RULE_MAP)
    assert len(cited) == RULE_MAP.count("::") - 1  # the key to the notation
    for topic, name in cited:
        source = "".join(path.read_text() for path in ROOT.glob(f"tests/**/test_{topic}.py"))
        assert f"def test_{name}(" in source, f"{topic}::{name}"


def test_every_paragraph_has_code_and_a_test_or_a_reason():
    for paragraph, _, code, tests in rows():
        excused = code.startswith(("Member's duty", "Superseded", "Nothing to do"))
        assert excused or (".py`" in code and "::" in tests), paragraph


def test_the_manual_lists_every_reason_code():
    manual = "".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
    assert [code for code, _ in REJECTIONS.values() if f"`{code}`" not in manual] == []
