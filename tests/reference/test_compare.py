"""The real engine gives the reference book's events."""

import re
from collections import Counter

import pytest
from msgspec.structs import fields

from slackwater.events import Trade
from slackwater.messages import Order, Replace
from tests.reference.compare import expected, main, report
from tests.reference.crowds import CROWDS
from tests.reference.days import mixed_tape
from tests.reference.tapes import random_tape

SEEDS = range(100)


@pytest.mark.parametrize("seed", SEEDS)
def test_both_books_give_the_same_events(seed):
    found = report(seed, random_tape(seed))
    assert found is None, found


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("crowd", CROWDS)
def test_both_books_give_the_same_events_for_a_crowd(crowd, seed):
    found = report(seed, crowd(seed).tape(200))
    assert found is None, found


def test_the_tapes_reach_every_kind_of_outcome():
    seen = Counter()
    for seed in SEEDS[:60]:
        for event in expected(random_tape(seed)):
            seen[type(event).__name__] += 1
            seen[type(event).__name__, getattr(event, "reason", None)] += 1
            if isinstance(event, Trade):
                seen.update([*event.conditions, event.taker or "opening"])
    wanted = [
        *("Routed", "Replaced", "Rejected", "CancelRejected", "Signal", "opening"),
        *("displayed", "discretion", "recheck", "unstable", "retail", "provider", "iso"),
        *(("Canceled", why) for why in ("user", "unfilled", "expired", "min_qty", "aiq")),
        *(("Restated", why) for why in ("aiq", "d_limit")),
    ]
    assert [outcome for outcome in wanted if not seen[outcome]] == []


def test_the_tapes_use_every_field_and_code_of_an_order():
    lines = [line for seed in SEEDS[:30] for line in mixed_tape(seed)]
    for kind in (Order, Replace):
        own = [line for line in lines if line["type"] == kind.__struct_config__.tag]
        for field in fields(kind):
            used = {line[field.name] for line in own if field.name in line}
            codes = set(re.findall(r"(?<!class )'(\w+)'", repr(field.type))) - {field.default}
            assert used and codes <= used, (
                f"tapes.py or days.py must write `{field.name}`: {codes - used}"
            )


def forgets_discretion(tape):
    return [e for e in expected(tape) if "discretion" not in getattr(e, "conditions", ())]


def test_a_difference_is_shrunk_to_a_short_tape():
    reports = (report(seed, random_tape(seed, 60), forgets_discretion) for seed in SEEDS)
    title, *tape, wanted, got = next(filter(None, reports)).splitlines()
    assert title.startswith("seed ")
    assert len(tape) <= 6
    assert '"discretion"' in wanted
    assert '"discretion"' not in got


def test_the_long_run_command(monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["compare", "--messages", "300", "--seed", "7"])
    assert main() == 0
    summary = capsys.readouterr().out
    assert summary.startswith("seeds 7 to 8: ")
    assert summary.endswith(" 0 tapes differ\n")
