"""`slackwater keys`: new secrets for the configuration."""

import json
import secrets
from typing import Annotated

import typer

from slackwater.native import Role
from slackwater.runtime.config import token_digest

app = typer.Typer(help="Make tokens and bus keys.")


@app.command()
def user(
    name: Annotated[str, typer.Argument(help="The user, which is also its SenderCompID.")],
    role: Annotated[Role, typer.Option(help="What the user may do.")] = "member",
) -> None:
    """Print a user's table for the configuration, and on standard error the token to hand over."""
    token = secrets.token_hex(16)
    print(f"[users.{json.dumps(name, ensure_ascii=False)}]")
    print(f'role = "{role}"\ntoken_sha256 = "{token_digest(token)}"')
    typer.echo(f"token: {token}", err=True)


@app.command()
def bus() -> None:
    """Print a CurveZMQ key, for the [bus] table on every host."""
    print(f'key = "{secrets.token_hex(32)}"')
