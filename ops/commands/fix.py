"""`slackwater fix`: the data dictionary, and ways for members to test their own recovery."""

from pathlib import Path
from typing import Annotated

import typer

from slackwater.errors import InputError
from slackwater.messages import MAX_NAME_LENGTH
from slackwater.ops.cli.main import require_posix
from slackwater.ops.cli.options import Data

app = typer.Typer(help="Print the FIX dictionary, or disturb a FIX session.")

Session = Annotated[str, typer.Argument(metavar="SESSION", help="The member's SenderCompID.")]


@app.command()
def dictionary() -> None:
    """Print our FIX 4.2 data dictionary, as XML for QuickFIX."""
    from slackwater.gateway.fix.dictionary import dictionary_xml

    print(dictionary_xml(), end="")


@app.command()
def disconnect(session: Session, data: Data) -> None:
    """Drop a session's connection, with no Logout."""
    _command(data, "fix.disconnect", session)


@app.command()
def gap(
    session: Session,
    data: Data,
    count: Annotated[int, typer.Option(min=1, max=1_000_000, help="How many messages.")] = 1,
    inbound: Annotated[
        bool,
        typer.Option("--inbound", help="Lose the member's next messages, and ask for them again."),
    ] = False,
) -> None:
    """Skip sequence numbers to a session, so that it has to send a ResendRequest."""
    _command(data, "fix.gap", session, str(count), "inbound" if inbound else "outbound")


def _command(data: Path, name: str, session: str, *arguments: str) -> None:
    from slackwater.client.blocking import Client

    require_posix(name.replace(".", " "))
    if len(session) > MAX_NAME_LENGTH or not session.isascii():
        raise InputError(f"{session[:70]!r} is not a SenderCompID")
    with Client(data, "slackwater-fix", role="operator") as operator:
        print(operator.command(name, session, *arguments))
