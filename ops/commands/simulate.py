"""`slackwater simulate`: the events of a tape, and the files made from them."""

import signal
import sys
from collections.abc import Callable, Generator, Iterable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Annotated

import typer

from slackwater.errors import InputError
from slackwater.messages import Message
from slackwater.ops.cli.files import Files, takes_files
from slackwater.ops.cli.main import require_posix
from slackwater.ops.cli.options import Shards
from slackwater.records.decoder import decode_events, decode_items
from slackwater.records.json_lines import format_records
from slackwater.research.simulator import Simulator
from slackwater.settings import Settings
from slackwater.times import MILLISECOND

Writer = Callable[[bytes, bytes], None]  # takes a batch's events and its feed items


@takes_files
def command(
    files: Files,
    cluster: Annotated[
        bool, typer.Option("--cluster", help="Run through a temporary real cluster.")
    ] = False,
    shards: Shards = None,
    trades_csv: Annotated[Path | None, typer.Option(help="Also write the trades here.")] = None,
    depth_csv: Annotated[Path | None, typer.Option(help="Also write sampled depth here.")] = None,
    depth_interval_ms: Annotated[int, typer.Option(min=1, help="Between depth samples.")] = 1000,
    depth_levels: Annotated[int, typer.Option(min=1, help="Levels a side in a sample.")] = 5,
    tops: Annotated[Path | None, typer.Option(help="Also record TOPS in this pcap file.")] = None,
    deep: Annotated[Path | None, typer.Option(help="Also record DEEP in this pcap file.")] = None,
    deep_plus: Annotated[
        Path | None, typer.Option(help="Also record DEEP+ in this pcap file.")
    ] = None,
) -> None:
    """Print the events of a tape. A symbol's are the same in one process or on any cluster."""
    if cluster:
        require_posix("simulate --cluster")
    needs_feed = bool(depth_csv or tops or deep or deep_plus)
    if cluster and needs_feed:
        raise InputError("--depth-csv and the pcap files work in one process: leave out --cluster")
    _check_outputs([path for path in (trades_csv, depth_csv, tops, deep, deep_plus) if path], files)
    with ExitStack() as outputs:
        writers: list[Writer] = []
        if trades_csv or depth_csv:
            from slackwater.research.studies.export import CsvExport

            export = CsvExport(trades_csv, depth_csv, depth_interval_ms * MILLISECOND, depth_levels)
            take = outputs.enter_context(export).take
            writers.append(lambda events, feed: take(decode_events(events), decode_items(feed)))
        if tops or deep or deep_plus:
            writers.append(_recording(outputs, tops, deep, deep_plus))
        impact = outputs.enter_context(files.impact())
        exchange = Simulator(needs_feed, settings=Settings(deep_plus=True) if deep_plus else None)
        batches: Iterable[bytes]
        messages = impact.watch(files.read_runs(printing=True))
        if cluster:
            batches = outputs.enter_context(closing(_on_cluster(messages, shards)))
        else:
            batches = exchange.play_records(messages)
        for events in batches:
            sys.stdout.buffer.write(format_records(events))
            impact.take_records(events)
            feed = exchange.engine.feed.take()
            for write in writers:
                write(events, feed)


def _check_outputs(paths: list[Path], files: Files) -> None:
    if paths:
        from slackwater.ops.cli.studies import check_output

        for path in paths:
            check_output(path, files.paths)
        if len({path.resolve() for path in paths}) < len(paths):
            raise InputError("each output needs a file of its own")


def _recording(outputs: ExitStack, *paths: Path | None) -> Writer:
    from slackwater.marketdata.captures import CaptureWriter

    recorder = outputs.enter_context(CaptureWriter(*paths))

    @outputs.callback
    def warn() -> None:
        if recorder.left_off:
            print("slackwater: symbols over 8 bytes were left off the captures", file=sys.stderr)

    return lambda _, feed: recorder.record(feed)


def _on_cluster(
    messages: Iterable[Message | bytes], shards: int | None
) -> Generator[bytes, None, None]:
    from slackwater.ops.load.replay import replay
    from slackwater.ops.supervisor.supervisor import temporary_cluster
    from slackwater.runtime.config import load_config

    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    with temporary_cluster(load_config(shards=shards, clock="tape")) as supervisor:
        yield from replay(supervisor.folder.path, messages, None)
