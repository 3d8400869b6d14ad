"""`slackwater convert`: any known layout, printed as a tape."""

import sys

from slackwater.ops.cli.files import Files, takes_files
from slackwater.tape import format_message


@takes_files
def command(files: Files) -> None:
    """Print tapes and market data files as one tape, merged by time."""
    write = sys.stdout.buffer.write
    for message in files.read(printing=True):
        write(format_message(message) + b"\n")
