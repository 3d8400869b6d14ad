"""`slackwater signals --jobs`."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest
from msgspec.structs import replace

from slackwater.marketdata.readers import ReadOptions, read_files
from slackwater.messages import Quote, SetSettings, SetSymbol
from slackwater.research.studies import signal_jobs
from slackwater.research.studies.signal_report import as_result, score
from slackwater.research.synthetic import generate
from slackwater.times import HOUR, TAPE_START_NS
from tests.research.studies.tapes import text
from tests.support import run_cli

QUOTES = [m for m in generate(1500, symbols=3, mix="full") if type(m) is Quote]
NEXT_DAY = [replace(quote, time=quote.time + 24 * HOUR) for quote in QUOTES]
FILES = {
    "one": [QUOTES],
    "days": [QUOTES, NEXT_DAY],
    "symbols": [[q for q in QUOTES if (q.symbol == "SWAA") == first] for first in (True, False)],
    "venues": [[q for q in QUOTES if (q.venue < "M") == first] for first in (True, False)],
    "settings": [[SetSettings({"instability_us": 500}, TAPE_START_NS)], QUOTES],
    "round lots": [[SetSymbol("SWAA", 300, time=TAPE_START_NS), *QUOTES], NEXT_DAY],
}


def written(files, folder):
    paths = [folder / f"{place}.jsonl" for place in range(len(files))]
    for path, messages in zip(paths, files, strict=True):
        path.write_text(text(messages))
    return [str(path) for path in paths]


@pytest.mark.parametrize("split", FILES)
def test_however_the_quotes_are_split_the_figures_are_those_of_one_job(
    split, tmp_path, monkeypatch
):
    monkeypatch.setattr(signal_jobs, "ProcessPoolExecutor", lambda *_: ThreadPoolExecutor(1))
    paths = written(FILES[split], tmp_path)
    tally, _ = signal_jobs.tally_files(paths, ReadOptions(), {}, 2)
    assert as_result(tally, {}) == score(read_files(paths, ReadOptions()), {})


def test_the_command_runs_a_model_in_real_processes(tmp_path):
    paths = written(FILES["days"], tmp_path)
    result = run_cli(
        "signals", *paths, "--jobs", "2", "--json", "--set", "instability_model=fitted"
    )
    assert json.loads(result.stdout) == score(QUOTES + NEXT_DAY, {"instability_model": "fitted"})
