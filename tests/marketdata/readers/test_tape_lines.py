"""A tape gives the same messages, notes and errors whether or not its lines go to records."""

import json
import random

import pytest

from slackwater.errors import InputError
from slackwater.marketdata.readers import ReadOptions, ReadProgress, read_files, read_runs
from slackwater.records.decoder import decode_messages
from slackwater.research.synthetic import generate
from slackwater.tape import format_message

ODD_VALUES = [
    *("0", "1", "007", "1.0", "10.5", "0.000001", "0.0000001", "1e2", "-1", "10000001", ".5", "5."),
    *('""', '" A"', '"A "', '"é"', '"a\\"b"', '"0"', '"10."', '".5"', '"1.2.3"', '"."'),
    *('"1000000.000001"', '"1000000"', "1000000001", '"sell"', '"ioc"', '"gtt"'),
    *("null", "true", '"cancel"', '"quote"'),
    *(f'"{"x" * size}"' for size in (8, 9, 16, 17, 64, 65)),
    *('"10:00:00.5"', '"10:00:00.50"', '"10:00:00."', '"10:00:00.1234567891"', '"10:00:01"'),
    *('"10:00:59.5"', '"10:00:60.5"', '"10:00:5.25"', '"10:00:.5.5"', '"10:01:00.5"'),
]  # fmt: skip
KEYS = ["type", "symbol", "id", "user", "time", "side", "tif", "qty", "price", "bid", "bid_size"]


def outcome(read, path, symbols=()):
    messages, progress, runs = [], ReadProgress(), 0
    try:
        for given in read([path], ReadOptions(symbols=symbols), progress):
            runs += isinstance(given, bytes)
            messages += decode_messages(given) if isinstance(given, bytes) else [given]
    except InputError as error:
        messages.append(str(error))
    return (messages, progress.report()), runs


@pytest.mark.parametrize("symbols", [(), ("SYAA", "PLAB")])
@pytest.mark.parametrize("mix", ["plain", "full"])
@pytest.mark.parametrize("spaced", [False, True])
def test_a_generated_tape_reads_the_same(tmp_path, mix, symbols, spaced):
    lines = [format_message(message).decode() for message in generate(1_200, 2, mix=mix)]
    path = tmp_path / "tape.jsonl"
    path.write_text("\n".join(json.dumps(json.loads(line)) if spaced else line for line in lines))
    (expected, _), (found, runs) = (
        outcome(read, path, symbols) for read in (read_files, read_runs)
    )
    assert found == expected and (runs or symbols)


def test_a_changed_line_reads_the_same(tmp_path):
    rng, path, runs = random.Random(0), tmp_path / "tape.jsonl", 0
    request = {"symbol": '"A"', "id": '"1"', "user": '"u"', "time": '"10:00:00.25"'}
    order = request | {"type": '"order"', "side": '"buy"', "qty": "100", "price": '"10.01"'}
    quote = {"type": '"quote"', "symbol": '"A"', "venue": '"X"', "bid": "9.5", "bid_size": "100"}
    bases = [
        order,
        quote,
        request | {"type": '"cancel"'},
        order | {"type": '"replace"', "side": None},
    ]

    def line(fields):
        return "{" + ",".join(f'"{key}":{value}' for key, value in fields.items() if value) + "}"

    for _ in range(1_200):
        changed = line(rng.choice(bases) | {rng.choice(KEYS): rng.choice([None, *ODD_VALUES])})
        if rng.random() < 0.2:
            at = rng.randrange(len(changed) + 1)
            changed = changed[:at] + rng.choice(("", " ", '"', ",", "}")) + changed[at + 1 :]
        path.write_text("\n".join([line(order), line(order), changed, line(quote), ""]), "utf-8")
        (expected, _), (found, count) = outcome(read_files, path), outcome(read_runs, path)
        assert found == expected, changed
        runs += count == 1 and len(found[0]) == 4 and not isinstance(found[0][-1], str)
    assert runs > 50, "some changed lines must still be ordinary"
