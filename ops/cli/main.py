"""The `slackwater` command. It imports only the command that is asked for, to start quickly."""

import os
import signal
import sys
from importlib import import_module
from importlib.util import find_spec
from typing import Final, NoReturn

import typer

from slackwater.errors import InputError, SlackwaterError

COMMANDS: Final = {
    "demo": "Trade a synthetic market on a temporary cluster.",
    "up": "Run the cluster until it is interrupted.",
    "run": "Run one process of the cluster.",
    "status": "Show the health of each process.",
    "stop": "Stop the running cluster.",
    "reset": "Empty the running exchange.",
    "simulate": "Print the events of a tape.",
    "replay": "Send files to the running cluster and print their events.",
    "convert": "Print any known layout as a tape.",
    "generate": "Print a synthetic tape.",
    "explain": "Tell one order's life, with the rule behind each step.",
    "signals": "Score the signals on quotes.",
    "fit": "Train an instability model on quotes.",
    "markouts": "Run a tape with changed settings and compare the fills.",
    "load": "Load-test the running cluster.",
    "bench": "Time the matching core.",
    "journal": "Check, print or cut the journal.",
    "backup": "Copy a data folder, even while its cluster runs.",
    "restore": "Make a data folder from a backup.",
    "fix": "Inspect, reset or disturb FIX sessions, or print the FIX dictionary.",
    "keys": "Make tokens and bus keys.",
}
CLUSTER_COMMANDS: Final = frozenset(
    (
        "demo",
        "up",
        "run",
        "status",
        "stop",
        "reset",
        "replay",
        "load",
        "journal",
        "backup",
        "restore",
    )
)
_POSIX_MODULES: Final = ("fcntl", "resource", "termios", "uvloop")
_EXIT_BROKEN_PIPE: Final = 141  # 128 + SIGPIPE, a signal that Windows lacks


def main() -> NoReturn:
    """Runs the command line. A user's mistake is one line on standard error, and exit code 2."""
    arguments = sys.argv[1:] or ["--help"]
    try:
        code = _app(arguments[0])(arguments, prog_name="slackwater", standalone_mode=False)
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(_EXIT_BROKEN_PIPE)
    except (KeyboardInterrupt, typer.Abort):
        sys.exit(128 + signal.SIGINT)
    except SlackwaterError as error:
        _fail(str(error), 2 if isinstance(error, InputError) else 1)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        _fail(f"{place}{error.strerror or error}", 2)
    except typer.TyperException as error:
        _fail(error.format_message(), 2)
    sys.exit(code if isinstance(code, int) else 0)


def require_posix(command: str) -> None:
    """Raises InputError on a system that cannot run a cluster, such as Windows."""
    for module in _POSIX_MODULES:
        if find_spec(module) is None:
            raise InputError(f"`{command}` needs Linux or macOS: this Python has no `{module}`")


def _app(name: str) -> typer.Typer:
    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(_about)
    if name not in COMMANDS:
        for other, summary in COMMANDS.items():
            app.command(other, help=summary)(lambda: None)
        return app
    if name in CLUSTER_COMMANDS:
        require_posix(name)
    module = import_module(f"slackwater.ops.commands.{name}")
    if hasattr(module, "app"):
        app.add_typer(module.app, name=name)
    else:
        app.command(name)(module.command)
    return app


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        from slackwater.runtime.build import describe

        print(f"slackwater {version('slackwater')}, {describe()}")
        raise typer.Exit


def _about(
    version: bool = typer.Option(
        False, "--version", callback=_show_version, is_eager=True, help="Show the version."
    ),
) -> None:
    """A US-equities exchange that you run yourself."""


def _fail(text: str, code: int) -> NoReturn:
    print("slackwater:", " ".join(text.split()), file=sys.stderr)
    sys.exit(code)
