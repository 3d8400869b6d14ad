"""`slackwater journal`: checks the journal, prints it, or cuts off its end."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from slackwater.errors import InputError
from slackwater.gateway.bases import Base
from slackwater.messages import SetSettings
from slackwater.ops.cli.options import Data
from slackwater.ops.journal.audit import Audit
from slackwater.ops.journal.history import reading
from slackwater.ops.journal.progress import Progress, notify, showing_progress
from slackwater.records.json_lines import format_records
from slackwater.records.reader import end_of, time_of
from slackwater.sequencer.journal import as_tape, scan
from slackwater.tape import format_message
from slackwater.times import format_time, parse_time

app = typer.Typer(help="Check, print or cut the journal. All but cut are safe while it runs.")

Since = Annotated[
    str | None,
    typer.Option(
        metavar="TIME",
        help="Begin at this date, or date and time, replaying from the last base before it.",
    ),
]


def _time_of(since: str | None) -> int:
    if since is None:
        return 0
    text = since.strip()
    try:
        if text[4:5] == "-":
            return parse_time(text if ":" in text else f"{text}T00:00")
    except InputError:
        pass
    raise InputError(f"--since: {since[:40]!r} is not a time such as 2026-01-05T09:30, or a date")


@contextmanager
def _replaying(
    folder: Path, since_ns: int, printing: bool = False
) -> Iterator[tuple[Base | None, Progress]]:
    """Yields the base to begin at. Says so if history that was asked for is gone."""
    with reading(folder) as history:
        start = history.start_before_time(since_ns) if since_ns else history.starts[0]
        if since_ns <= history.time_of(start):
            notify(history.what_is_gone)
        with showing_progress(printing) as progress:
            yield history.base(start), progress


@app.command()
def verify(data: Data, since: Since = None) -> None:
    """Check every checksum, and that a replay gives the events and states of the time."""
    with _replaying(data, _time_of(since)) as (base, progress):
        audit = Audit(data, base, progress)
        audit.verify()
    if torn := audit.journal.torn:
        notify(f"{torn.path}: a torn last record at offset {torn.offset} is left out")
    start = f", from the base of batch {audit.after}" if audit.after else ""
    print(
        f"ok: {audit.journal.last_batch - audit.after} batches, {audit.messages} messages, "
        f"{audit.events} events; {audit.event_digests.agreed} event digests and "
        f"{audit.state_hashes.agreed} state hashes agree with a replay{start}"
    )


@app.command()
def export(data: Data, since: Since = None) -> None:
    """Print the journal as a tape."""
    since_ns = _time_of(since)
    with _replaying(data, since_ns, printing=True) as (base, progress):
        after, before = (base.checkpoint.batch, base.checkpoint.sequencer) if base else (0, None)
        if base or since_ns:
            notify(
                "this tape lacks the orders, quotes, symbols and users from before its start, so "
                "it may give other events than `journal events` prints"
            )
        for message in as_tape(progress.through("reading", scan(data, after), after), before):
            if message.time >= since_ns or isinstance(message, SetSettings):
                sys.stdout.buffer.write(format_message(message) + b"\n")


@app.command()
def events(data: Data, since: Since = None) -> None:
    """Print the events that the journal gives."""
    since_ns = _time_of(since)
    with _replaying(data, since_ns, printing=True) as (base, progress):
        for records in Audit(data, base, progress).replay():
            at = 0
            while at < len(records) and time_of(records, at) < since_ns:
                at = end_of(records, at)
            sys.stdout.buffer.write(format_records(records[at:]))


@app.command()
def cut(
    data: Data,
    after: Annotated[
        int | None,
        typer.Option(metavar="BATCH", min=1, help="Cut after this batch, even if more is valid."),
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say what would go.")] = False,
) -> None:
    """Drop an end of the journal that cannot be replayed, and begin a new stream.

    The cluster must be stopped. What is removed is kept in the data folder, under cut-BATCH.
    """
    from slackwater.ops.journal import cutting

    with showing_progress() as progress:
        plan = cutting.cut(data, after, dry_run, progress)
    if plan is None:
        beyond = "" if after is None else f", and has nothing after batch {after}"
        print(f"nothing to cut: a start can replay the journal to its end{beyond}")
        return
    verb = "would cut" if dry_run else "cut"
    print(f"{verb} the journal after batch {plan.after}, at {format_time(plan.time_ns)}")
    if plan.why:
        print(f"the cause: {plan.why}")
    if plan.fix_end == (0, 0):
        print("the FIX store does not reach back so far: FIX sessions forget their open orders")
    if not dry_run:
        print(f"what was removed is in {data / plan.kept_in}; the next start is a new stream")
