"""`slackwater fix`: the data dictionary, the sessions and their messages, and commands on one."""

import json
from pathlib import Path
from typing import Annotated
from urllib.parse import quote

import typer

from slackwater.errors import InputError
from slackwater.messages import MAX_NAME_LENGTH
from slackwater.ops.cli.main import require_posix
from slackwater.ops.cli.options import Address, RunningData
from slackwater.ops.cli.remote import Remote, cluster_at, native_port, operator

app = typer.Typer(help="Inspect, reset or disturb FIX sessions, or print the FIX dictionary.")

Session = Annotated[str, typer.Argument(metavar="SESSION", help="The member's SenderCompID.")]


@app.command()
def dictionary() -> None:
    """Print our FIX 4.2 data dictionary, as XML for QuickFIX."""
    from slackwater.gateway.fix.dictionary import dictionary_xml

    print(dictionary_xml(), end="")


@app.command()
def sessions(
    data: RunningData = None,
    address: Address = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print a JSON list.")] = False,
) -> None:
    """List the sessions, with their peers and next numbers. The cluster may be stopped."""
    if isinstance(cluster := cluster_at(data, address), Remote):
        rows = json.loads(cluster.call("GET", "/api/fix/sessions"))
    else:
        require_posix("fix sessions")
        from slackwater.gateway.fix.listing import list_sessions

        rows = list_sessions(cluster)
    if as_json:
        print(json.dumps(rows))
    elif not rows:
        print("no FIX sessions")
    else:
        lines = [list(rows[0]), *([_cell(value) for value in row.values()] for row in rows)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        for line in lines:
            print("  ".join(map(str.ljust, line, widths)).rstrip())


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "-" if value is None else str(value)


@app.command()
def log(
    session: Session,
    data: RunningData = None,
    address: Address = None,
    last: Annotated[
        int | None, typer.Option(min=1, max=10**9, help="Only this many of the newest lines.")
    ] = None,
    raw: Annotated[bool, typer.Option("--raw", help="Leave out the names of tags.")] = False,
) -> None:
    """Print a session's recent messages both ways, without secrets. The cluster may be stopped."""
    _check_name(session)
    if isinstance(cluster := cluster_at(data, address), Remote):
        path = f"/api/fix/sessions/{quote(session, safe='')}/log"
        print(cluster.call("GET", path, last=last, raw=raw), end="")
        return
    require_posix("fix log")
    from slackwater.gateway.fix.listing import session_log

    for line in session_log(cluster, session, raw, last):
        print(line)


@app.command()
def reset(session: Session, data: RunningData = None, address: Address = None) -> None:
    """Log a session out, and start both its sequences at 1. Its orders and reports are kept."""
    _command(data, address, "fix.reset", session)


@app.command()
def disconnect(session: Session, data: RunningData = None, address: Address = None) -> None:
    """Drop a session's connection, with no Logout."""
    _command(data, address, "fix.disconnect", session)


@app.command()
def gap(
    session: Session,
    data: RunningData = None,
    address: Address = None,
    count: Annotated[int, typer.Option(min=1, max=1_000_000, help="How many messages.")] = 1,
    inbound: Annotated[
        bool,
        typer.Option("--inbound", help="Lose the member's next messages, and ask for them again."),
    ] = False,
) -> None:
    """Skip sequence numbers to a session, so that it has to send a ResendRequest."""
    _command(data, address, "fix.gap", session, str(count), "inbound" if inbound else "outbound")


def _command(
    data: Path | None, address: str | None, name: str, session: str, *arguments: str
) -> None:
    if data:
        require_posix(name.replace(".", " "))
    _check_name(session)
    with operator(*native_port(data, address)) as client:
        print(client.command(name, session, *arguments))


def _check_name(session: str) -> None:
    if not 0 < len(session) <= MAX_NAME_LENGTH or not session.isascii():
        raise InputError(f"{session[:70]!r} is not a SenderCompID")
