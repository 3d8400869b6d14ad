"""FILE... and its flags, for every command that reads tapes or market data.

    @takes_files
    def command(files: Files, as_json: Annotated[bool, typer.Option("--json")] = False) -> None:
        for message in files.read():
            ...

The parameter `files` becomes the argument FILE... and the flags of `_options`, such as --symbol
and --date. Annotate it `Files | None` if FILE is optional. `read` shows the
progress bar and, at the end, reports skipped rows. A command that prints as it reads passes
`printing=True`. Each call reads the files afresh, but a pipe can be read only once: to run a tape
twice, use `with files.rereadable() as files:`.
"""

import functools
import inspect
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing, contextmanager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Final, TypeVar, get_args

import typer

from slackwater.errors import InputError
from slackwater.marketdata.readers import ReadOptions, ReadProgress, read_files, read_runs
from slackwater.marketdata.readers.impact import Impact
from slackwater.marketdata.readers.options import (
    DateOrder,
    PriceUnit,
    SizeUnit,
    TimeDigits,
    parse_options,
)
from slackwater.marketdata.readers.source import display_name
from slackwater.messages import Message
from slackwater.runtime.durable import open_private

_BAR_DELAY_S: Final = 0.3
_BAR_REFRESH_S: Final = 0.1

T = TypeVar("T")


@dataclass
class Files:
    """The files named on a command line, and how to read them."""

    paths: list[str]
    options: ReadOptions
    historical_users: set[str] = field(default_factory=set)  # filled in as they are read
    _reported: bool = False
    _open: ExitStack = field(default_factory=ExitStack)
    _names: dict[str, str] = field(default_factory=dict)  # what the user calls each copy

    def read(self, printing: bool = False) -> Iterator[Message]:
        """Yields the files' messages, merged by time. The first full read reports skipped rows."""
        return self._open.enter_context(closing(self._read(read_files, printing)))

    def read_runs(self, printing: bool = False) -> Iterator[Message | bytes]:
        """Does as `read`, but may give a run of messages as their records."""
        return self._open.enter_context(closing(self._read(read_runs, printing)))

    @contextmanager
    def impact(self) -> Iterator[Impact]:
        """Yields a tally of what live orders did to these files, and reports it at the end."""
        impact = Impact(self.historical_users)
        yield impact
        for line in impact.report():
            print("slackwater:", line, file=sys.stderr)

    def close(self) -> None:
        """Ends any unfinished read, and so takes its progress bar off the terminal."""
        self._open.close()

    def _read(self, read: Callable[..., Iterator[T]], printing: bool) -> Generator[T, None, None]:
        progress = ReadProgress(before_read=sys.stdout.flush if printing else None)
        progress.historical_users = self.historical_users
        show_bar = sys.stderr.isatty() and not (printing and sys.stdout.isatty())
        with _progress_bar(progress) if show_bar else nullcontext():
            try:
                yield from read(self.paths, self.options, progress)
            except InputError as error:
                raise InputError(self._as_named(str(error))) from None
        if not self._reported:
            self._reported = True
            for line in progress.report():
                print("slackwater:", self._as_named(line), file=sys.stderr)

    @contextmanager
    def rereadable(self) -> Iterator["Files"]:
        """Yields the same files, with standard input and other pipes copied to disk."""
        with tempfile.TemporaryDirectory(prefix="slackwater-") as folder:
            copies = {path: _on_disk(path, Path(folder)) for path in dict.fromkeys(self.paths)}
            names = {copy: display_name(path) for path, copy in copies.items()}
            paths = [copies[path] for path in self.paths]
            with closing(Files(paths, self.options, _names=names)) as files:
                yield files

    def _as_named(self, text: str) -> str:
        for copy, name in self._names.items():
            text = text.replace(copy, name)
        return text


def takes_files(command: Callable[..., None]) -> Callable[..., None]:
    """Turns a command's `files` parameter into FILE... and the flags for reading them."""
    parameters = dict(inspect.signature(command, eval_str=True).parameters)
    optional = type(None) in get_args(parameters.pop("files").annotation)
    flags = inspect.signature(_options).parameters
    argument = inspect.Parameter(
        "files",
        inspect.Parameter.KEYWORD_ONLY,
        default=None if optional else inspect.Parameter.empty,
        annotation=Annotated[
            list[str] | None,
            typer.Argument(
                metavar="[FILE]..." if optional else "FILE...",
                help="Tapes or market data files, merged by time. - is standard input.",
                show_default=False,
            ),
        ],
    )

    @functools.wraps(command)
    def with_files(files: list[str] | None, **given: Any) -> None:
        options = _options(**{name: given.pop(name) for name in flags})
        with closing(Files(files, options)) if files else nullcontext() as named:
            command(files=named, **given)

    everything = [
        parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for parameter in (*parameters.values(), argument, *flags.values())
    ]
    with_files.__signature__ = inspect.Signature(everything)  # type: ignore[attr-defined]
    with_files.__annotations__ = {parameter.name: parameter.annotation for parameter in everything}
    return with_files


def _options(
    file_symbols: Annotated[
        list[str] | None,
        typer.Option(
            "--symbol",
            metavar="SYMBOL",
            help="Keep only this symbol (repeatable), or name that of a file which does not say.",
        ),
    ] = None,
    file_date: Annotated[
        str | None,
        typer.Option("--date", metavar="YYYY-MM-DD", help="The date of times that have none."),
    ] = None,
    time_zone: Annotated[
        str | None,
        typer.Option(metavar="ZONE", help="The zone of a table's times, such as UTC."),
    ] = None,
    size_unit: Annotated[
        SizeUnit | None, typer.Option(help="The unit of quote sizes, if not that of their date.")
    ] = None,
    date_order: Annotated[
        DateOrder | None, typer.Option(help="Whether 01/02/2018 has the month or the day first.")
    ] = None,
    time_digits: Annotated[
        TimeDigits | None, typer.Option(help="How to read a time of day such as 34200011.")
    ] = None,
    price_unit: Annotated[
        PriceUnit | None, typer.Option(help="The unit of a LOBSTER file's prices.")
    ] = None,
    publisher: Annotated[
        int | None, typer.Option(metavar="ID", help="Keep only this Databento publisher_id.")
    ] = None,
) -> ReadOptions:
    return parse_options(
        file_symbols,
        file_date,
        time_zone,
        size_unit,
        date_order,
        time_digits,
        price_unit,
        publisher,
    )


def _on_disk(path: str, folder: Path) -> str:
    """Returns a path that can be read again. A copy keeps the name, for its symbol or date."""
    if path != "-" and not Path(path).is_fifo() and not Path(path).is_char_device():
        return path
    copy = Path(tempfile.mkdtemp(dir=folder), Path(display_name(path)).name)
    with (
        open(0 if path == "-" else path, "rb") as pipe,
        open(copy, "wb", opener=open_private) as file,
    ):
        shutil.copyfileobj(pipe, file)
    return str(copy)


@contextmanager
def _progress_bar(progress: ReadProgress) -> Iterator[None]:
    """Shows a progress bar if the work lasts. A thread draws it, so reading pays nothing."""
    finished = threading.Event()

    def draw() -> None:
        if finished.wait(_BAR_DELAY_S):
            return
        from rich.console import Console
        from rich.progress import Progress

        with Progress(
            console=Console(stderr=True),
            transient=True,
            auto_refresh=False,
            redirect_stdout=False,
            redirect_stderr=False,
        ) as bar:
            task = bar.add_task("Reading")
            while not finished.is_set():
                bar.update(
                    task, completed=progress.done_bytes, total=progress.total_bytes, refresh=True
                )
                finished.wait(_BAR_REFRESH_S)

    thread = threading.Thread(target=draw, daemon=True)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        thread.join()
