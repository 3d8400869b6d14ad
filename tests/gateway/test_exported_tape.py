"""Whatever the ingress takes into the journal exports to a tape that gives the same events."""

import random
from typing import get_args

import msgspec
import pytest
from msgspec import inspect

from slackwater.gateway.ingress import Ingress
from slackwater.marketdata.readers import read_files
from slackwater.messages import Flush, Message
from slackwater.native import decode_client_frame
from slackwater.ops.journal.audit import Audit
from slackwater.records.decoder import decode_events
from slackwater.releases.settings import JOURNAL_START
from slackwater.research.simulator import Simulator
from slackwater.sequencer.journal import Journal, read_messages
from slackwater.sequencer.logfile import frame
from slackwater.sequencer.state import Batch
from slackwater.settings import Settings
from slackwater.tape import format_events, format_message
from slackwater.times import MAX_TIME_NS, MILLISECOND, SECOND, TAPE_START_NS
from tests.structs import Sequencer

TEXTS = (
    "",
    " ",
    " A",
    "007",
    "1e3",
    "null",
    "#",
    '"\\',
    "a\nb\r",
    "\0\x1a",
    "\x85\u2028",
    "\ufeff",
)
TEXTS += ("é\ufffd", "\U0001f600", "{[" * 6)
STARTS_NS = (1, TAPE_START_NS, MAX_TIME_NS - 10 * MILLISECOND)
KINDS = [inspect.type_info(kind) for kind in get_args(Message)]
KINDS += [kind for kind in KINDS if kind.tag == "order"] * 10
USUAL = {"symbol": "A", "user": "ann", "side": "buy", "qty": 100, "price": 10_000_000}


def extreme(rng, info):
    """A value at an edge of a type's range, and now and then just beyond it."""
    if isinstance(info, inspect.UnionType):
        return extreme(rng, rng.choice(info.types))
    if isinstance(info, inspect.LiteralType):
        return rng.choice(info.values)
    if isinstance(info, inspect.StrType):
        return rng.choice(
            (*TEXTS, "x" * (info.max_length or 9), "x" * ((info.max_length or 9) + 1))
        )
    if isinstance(info, inspect.IntType):
        low = next(n for n in (info.ge, info.gt, -(2**63) + 1) if n is not None)
        high = next(n for n in (info.le, info.lt, 2**63 - 1) if n is not None)
        within = [n for n in (SECOND - 1, MAX_TIME_NS - 1, MAX_TIME_NS) if n < high]
        return rng.choice((low - 1, low, low, low + 1, high - 1, high, high, high + 1, *within))
    if isinstance(info, inspect.FloatType):
        low = info.gt if info.ge is None else info.ge
        return rng.choice(
            (float(low), low + 5e-324, low + 1e-15, float(info.le), float("nan"), "e")
        )
    if isinstance(info, inspect.VarTupleType):
        return [extreme(rng, info.item_type) for _ in range(rng.randrange(3))]
    return rng.random() < 0.5 if isinstance(info, inspect.BoolType) else None


def wire_message(rng, number, now_ns):
    kind = rng.choice(KINDS)
    fields = {"type": kind.tag}
    for field in kind.fields:
        if field.name == "time":
            fields["time"] = rng.choice((0, 1, now_ns, now_ns, now_ns, now_ns, MAX_TIME_NS))
        elif field.name == "values":
            fields["values"] = settings(rng)
        elif field.name in (*USUAL, "id") and kind.tag != "signal" and rng.random() < 0.9:
            fields[field.name] = USUAL.get(
                field.name, str(rng.randrange(number + 1) if kind.tag != "order" else number)
            )
        elif field.required or rng.random() < 2 / len(kind.fields):
            fields[field.name] = extreme(rng, field.type)
    if kind.tag == "order" and rng.random() < 0.3:
        expires = next(field for field in kind.fields if field.name == "expires")
        fields |= {"tif": "gtt", "expires": extreme(rng, expires.type)}
    if kind.tag == "order" and rng.random() < 0.4:
        fields["side"] = "sell"
    return fields


def settings(rng):
    chosen = rng.sample(inspect.type_info(Settings).fields, 2)
    values = {field.name: extreme(rng, field.type) for field in chosen}
    return {key: value for key, value in values.items() if value is not None}


def write_journal(folder, rng, opening):
    """Journals random frames as the gateway does. The first release had no opening settings."""
    ingress, sequencer = Ingress(False, 10**9), Sequencer(settings=JOURNAL_START)
    journal, now_ns = Journal(folder, sync=False), rng.choice(STARTS_NS)
    frames = [[{"type": "settings", "values": opening, "time": now_ns}]]
    frames += [[{"type": "settings", "values": settings(rng), "time": now_ns}] for _ in range(3)]
    for first in range(0, 120, 6):
        now_ns += rng.choice((0, 1, MILLISECOND))
        frames.append([wire_message(rng, first + n, now_ns) for n in range(6)])
    frames.append([msgspec.to_builtins(Flush())])
    for number, fields in enumerate(frames, 1):
        body = msgspec.msgpack.encode({"type": "submit", "first": 1, "messages": fields})
        role = rng.choice(("operator",) * 6 + ("member", "feed")) if number > 1 else "operator"
        received = ingress.admit(decode_client_frame(body).records, "ann", role, 0).records
        sequencer.core.admit(received)
        left_out = [each.index for each in sequencer.take_left_out()]
        journal.append(
            frame(msgspec.msgpack.encode(Batch(number, sequencer.now_ns, received, [], left_out)))
        )
    journal.close()


def by_symbol(batches):
    events = [event for batch in batches for event in batch]
    return format_events(sorted(events, key=lambda event: event.symbol)).splitlines()


@pytest.mark.parametrize(
    "opening",
    [{"schedule": "always"}, Settings(schedule="always").values()],
    ids=["first release", "this release"],
)
def test_the_exported_tape_gives_the_journals_events(tmp_path, opening):
    accepted = 0
    for seed in range(50):
        folder, tape = tmp_path / str(seed), tmp_path / f"{seed}.jsonl"
        write_journal(folder, random.Random(seed), opening)
        tape.write_bytes(b"".join(format_message(each) + b"\n" for each in read_messages(folder)))
        expected = by_symbol(map(decode_events, Audit(folder).replay()))
        assert by_symbol(Simulator().play(read_files([tape]))) == expected, seed
        accepted += sum(b'"accepted"' in line for line in expected)
    assert accepted > 100
