"""The suite's benchmarks of commands that read files, timed by the clock, start-up included."""

import gzip
import json
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from statistics import median
from typing import Final

from slackwater.errors import SlackwaterError
from slackwater.marketdata.readers.taq import VENUES
from slackwater.messages import Quote
from slackwater.ops.bench.report import Measurement, rate_text
from slackwater.research.synthetic import endless
from slackwater.times import HOUR, SECOND, TAPE_START_NS

_MESSAGES: Final = 2_000_000
_RUNS: Final = 3
_TAQ_NAME: Final = "SPLITS_US_ALL_BBO_S_20190325.gz"
_TAQ_SPAN_S: Final = 5 * 3600  # from 10:00
_TAQ_HEADER: Final = (
    "Time|Exchange|Symbol|Bid_Price|Bid_Size|Offer_Price|Offer_Size|Quote_Condition|"
    "Sequence_Number|National_BBO_Ind|FINRA_BBO_Indicator|FINRA_ADF_MPID_Indicator|"
    "Quote_Cancel_Correction|Source_Of_Quote|Retail_Interest_Indicator|"
    "Short_Sale_Restriction_Indicator|LULD_BBO_Indicator|SIP_Generated_Message_Identifier|"
    "National_BBO_LULD_Indicator|Participant_Timestamp|FINRA_ADF_Timestamp|"
    "FINRA_ADF_Market_Participant_Quote_Indicator|Security_Status_Indicator"
)
_TAQ_LETTERS: Final = {venue: letter for letter, venue in VENUES.items()}


def run_command(output: Path, *arguments: str | Path) -> float:
    """Runs `slackwater` with its output going to a file, and returns the seconds that it took."""
    command = [sys.executable, "-P", "-m", "slackwater", *arguments]
    with output.open("wb") as file:
        began_s = time.perf_counter()
        ended = subprocess.run(command, stdout=file, stderr=subprocess.PIPE, text=True, check=False)
        spent_s = time.perf_counter() - began_s
    if ended.returncode:
        raise SlackwaterError(f"`slackwater {arguments[0]}` failed: {ended.stderr.strip()}")
    return spent_s


def write_taq_day(path: Path, rows: int) -> None:
    """Writes the full mix's quotes in 12 symbols as Daily TAQ: gzipped, and sorted by symbol."""
    market = endless(12, mix="full", rate=2 * rows / _TAQ_SPAN_S)  # over half are quotes
    by_symbol: defaultdict[str, list[str]] = defaultdict(list)
    quotes = (message for message in market if isinstance(message, Quote))
    for number, quote in enumerate(islice(quotes, rows), 1):
        seconds, nanoseconds = divmod(quote.time - TAPE_START_NS + 10 * HOUR, SECOND)
        stamp = f"{seconds // 3600:02}{seconds // 60 % 60:02}{seconds % 60:02}{nanoseconds:09}"
        by_symbol[quote.symbol].append(
            f"{stamp}|{_TAQ_LETTERS[quote.venue]}|{quote.symbol}|{quote.bid / 1e6:g}|"
            f"{quote.bid_size // 100}|{quote.ask / 1e6:g}|{quote.ask_size // 100}|R|{number}|"
            f"0||||C||0||||{stamp}|||\n"
        )
    with gzip.open(path, "wt", compresslevel=6) as file:
        file.write(_TAQ_HEADER + "\n")
        for symbol in sorted(by_symbol):
            file.write("".join(by_symbol[symbol]))
        file.write(f"END|20190325|{rows}{'|' * (_TAQ_HEADER.count('|') - 2)}\n")


class FileBenchmarks:
    """The benchmarks of files, one a method. `scale` shortens them, for a smoke run."""

    def __init__(self, peer_rate: Callable[[], float], scale: float = 1) -> None:
        self._peer_rate = peer_rate
        self._count = round(_MESSAGES * scale**1.5)
        self._runs = max(1, round(_RUNS * scale))

    def simulate(self) -> Iterator[Measurement]:
        """Times `simulate` from a tape of the plain mix to a file of events."""
        with tempfile.TemporaryDirectory(prefix="slackwater-") as folder:
            tape, events = Path(folder, "tape.jsonl"), Path(folder, "events.jsonl")
            run_command(tape, "generate", f"--messages={self._count}")
            rates = self._rates(events, "simulate", tape)
            with events.open("rb") as lines:
                if sum(1 for _ in lines) < self._count:
                    raise SlackwaterError("`simulate` did not answer every message")
        yield self._measurement("`simulate`, JSON Lines in and out", rates)

    def taq(self) -> Iterator[Measurement]:
        """Times `signals` on a synthetic day of Daily TAQ."""
        with tempfile.TemporaryDirectory(prefix="slackwater-") as folder:
            day, scores = Path(folder, _TAQ_NAME), Path(folder, "scores.json")
            write_taq_day(day, self._count)
            rates = self._rates(scores, "signals", day, "--json")
            if (quotes := json.loads(scores.read_text())["quotes"]) != self._count:
                raise SlackwaterError(f"`signals` read {quotes:,} of {self._count:,} rows")
        yield self._measurement("`signals` on a gzipped TAQ day, in rows", rates)

    def _rates(self, output: Path, *arguments: str | Path) -> list[float]:
        return [self._count / run_command(output, *arguments) for _ in range(self._runs)]

    def _measurement(self, measure: str, rates: list[float]) -> Measurement:
        rate, peer = median(rates), self._peer_rate()
        figures = {"per_second": rate, "liquibook_per_second": peer, "readings": rates}
        return Measurement(measure, rate_text(rate, peer), figures)
