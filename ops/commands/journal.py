"""`slackwater journal`: checks the journal, or prints it."""

import sys

import typer

from slackwater.ops.cli.options import Data
from slackwater.ops.journal.audit import Audit
from slackwater.records.json_lines import format_records
from slackwater.sequencer.journal import read_messages
from slackwater.tape import format_message

app = typer.Typer(help="Check or print the journal. All are safe while the cluster runs.")


@app.command()
def verify(data: Data) -> None:
    """Check every checksum, and that a replay gives the events and states of the time."""
    audit = Audit(data)
    audit.verify()
    if torn := audit.journal.torn:
        notice = f"{torn.path}: a torn last record at offset {torn.offset} is left out"
        print("slackwater:", notice, file=sys.stderr)
    print(
        f"ok: {audit.journal.last_batch} batches, {audit.messages} messages, {audit.events} events;"
        f" {audit.event_digests.agreed} event digests and {audit.state_hashes.agreed} state hashes"
        " agree with a replay"
    )


@app.command()
def export(data: Data) -> None:
    """Print the journal as a tape."""
    for message in read_messages(data):
        sys.stdout.buffer.write(format_message(message) + b"\n")


@app.command()
def events(data: Data) -> None:
    """Print the events that the journal gives."""
    for batch in Audit(data).replay():
        sys.stdout.buffer.write(format_records(batch))
