"""Writes docs/api.md and docs/commands.md from the code: python -m tests.docs.reference"""

import re
import textwrap
from functools import cache
from typing import get_args

import msgspec
import typer

import slackwater
from slackwater.ops.cli import main
from tests.docs.public import public_names
from tests.docs.records import records_page
from tests.support import ROOT

NOTICE = (
    "<!-- Written by `python -m tests.docs.reference`. Change the code's text, not this page. -->"
)

API_INTRODUCTION = """\
Every public name of the library. Any other module or name is internal, and may change. The
[tutorial](tutorial.md) is the way in; [the client](client.md), [market data](market-data.md) and
[testing](testing.md) explain how the parts are used.

In messages, events and feed items a price is an `int` of millionths of a dollar, a size is shares,
and a time is nanoseconds since the epoch. Calls such as `Client.buy` take dollars, as text or
`Decimal`."""

COMMANDS_INTRODUCTION = """\
`slackwater COMMAND --help` prints a command's flags, and `slackwater --version` the version and
whether it is compiled. `python -m slackwater` is the same program. Results go to standard output;
progress and warnings go to standard error."""

EXIT_CODES = """\
## Exit codes

| Code | Meaning |
| --- | --- |
| 0 | The command did its work. A rejected order is a result, not a failure. `up` and `run` exit 0 when SIGINT or SIGTERM stops them. |
| 1 | The work failed, for example because the connection to the cluster was lost. `status` found a process that is not well, or `load` had messages that were never answered. |
| 2 | A user's mistake, such as a bad flag, file, setting or data folder; also a journal that does not verify. One line on standard error names the cause and, in a file, the line. |
| 130 | Ctrl-C interrupted the command. |
| 141 | The reader of standard output has gone, as with `head`. |
| 143 | SIGTERM ended `simulate --cluster`. |"""  # noqa: E501

_SECTION = re.compile(r"^(Args|Attributes|Returns|Raises):\n((?:(?: .*)?(?:\n|$))*)", re.MULTILINE)
_HEADINGS = {"Args": "Argument", "Attributes": "Attribute", "Raises": "Error"}
_TWINS = {"AsyncClient": "Client", "AsyncSubscriber": "Subscriber"}


def table(headings, rows):
    lines = [headings, ["---"] * len(headings), *rows]
    cells = ([" ".join(cell.split()).replace("|", r"\|") for cell in line] for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)


def page(title, *blocks):
    return "\n\n".join([f"# {title}", NOTICE, *filter(None, blocks)]) + "\n"


def api_page():
    groups = _api_groups()
    index = [
        [f"[{title}](#{title.lower().replace(' ', '-')})", f"`{module}`", _listed(names)]
        for title, module, names in groups
    ]
    blocks = [API_INTRODUCTION, table(["Part", "Import from", "Names"], index)]
    for title, _, names in groups:
        blocks.append(f"## {title}")
        for name in names:
            blocks += _entry(name, {other.name: other for other in names})
    return page("Python API", *blocks)


def _listed(names):
    return ", ".join(f"`{name.name}`" for name in names)


def _api_groups():
    rest = {name.name: name for name in public_names("slackwater")}

    def take(*names):
        return [rest.pop(name) for name in names if name in rest]

    def members(union):
        return [member.__name__ for member in get_args(union)]

    errors = [name for name, each in rest.items() if each.kind == "class" and _is_error(each.value)]
    of_the_market = ("Nbbo", "Depth", "PublicTrade", "AuctionInformation", "OfficialPrice")
    groups = [
        ("The exchange in one process", take("Exchange")),
        ("Clients", take("Client", "AsyncClient")),
        ("Subscribers", take("Subscriber", "AsyncSubscriber")),
        ("Backtests", take("Strategy", "backtest", "Run", "sweep", "run_live")),
        ("Inputs of a backtest", take("SyntheticMarket", "Fees")),
        ("What a strategy hears", take(*of_the_market, "Fill", "WorkingOrder")),
        ("Files", take("read")),
        ("Prices", take("dollars", "millionths")),
        ("Messages", take("Message", *members(slackwater.Message))),
        ("Events", take("Event", *members(slackwater.Event), "BookEntry", "ProtectedQuote")),
        ("Errors", take("SlackwaterError", "InputError", *errors)),
    ]
    assert not rest, f"give these names a group: {list(rest)}"
    others = {"Feed items": "feed", "The public market": "market", "Test exchanges": "testing"}
    return [(title, "slackwater", names) for title, names in groups] + [
        (title, f"slackwater.{module}", public_names(f"slackwater.{module}"))
        for title, module in others.items()
    ]


def _is_error(kind):
    return issubclass(kind, Exception)


def _entry(name, group):
    blocks = [f"### {name.name}"]
    if name.kind != "union" and (name.parameters or not _is_error(name.value)):
        blocks.append(_signature(name.name, name))
    is_struct = name.kind == "class" and issubclass(name.value, msgspec.Struct)
    blocks.append(_markdown(name.doc, "Field" if is_struct else ""))
    if name.kind == "class" and _is_error(name.value):
        blocks.append(
            f"A subclass of {' and '.join(f'`{b.__name__}`' for b in name.value.__bases__)}."
        )
    members = name.members
    if twin := group.get(_TWINS.get(name.name)):
        shared = [member for member in members if member in twin.members]
        members = [member for member in members if member not in shared]
        link = f"[`{twin.name}`](#{twin.name.lower()})"
        blocks.append(f"As on {link}, with every method awaited: {_listed(shared)}.")
    if properties := [member for member in members if member.kind == "property"]:
        rows = [[f"`{each.name}`", each.doc] for each in properties]
        blocks.append(table(["Property", "Meaning"], rows))
    for method in members:
        if method.kind == "method":
            heading = f"#### {name.name}.{method.name}"
            blocks += [heading, _signature(method.name, method), _markdown(method.doc)]
    return blocks


def _signature(label, name):
    result = name.result if name.result != "E" else "kind"
    text = f"{label}({', '.join(name.parameters)})" + (f" -> {result}" if result else "")
    lines = textwrap.wrap(text, 96, subsequent_indent="    ", break_on_hyphens=False)
    return "\n".join(["```", *lines, "```"])  # ruff would reformat a block marked as Python


def _markdown(doc, heading=""):
    """A docstring's sections become tables."""

    def section(match):
        title, body = match[1], textwrap.dedent(match[2]).strip()
        if title == "Returns":
            return f"Returns: {' '.join(body.split())}\n\n"
        entries = [entry.partition(":") for entry in re.split(r"\n(?=\S)", body)]
        rows = [
            [", ".join(f"`{n}`" for n in names.split(", ")), text] for names, _, text in entries
        ]
        headings = [heading or _HEADINGS[title], "When" if title == "Raises" else "Meaning"]
        return table(headings, rows) + "\n\n"

    return _SECTION.sub(section, doc).strip()


@cache
def commands():
    """Every command and group by its words, such as `journal` and `journal verify`."""
    found = {}
    for name in main.COMMANDS:
        found[name] = command = typer.main.get_command(main._app(name)).commands[name]
        found |= {
            f"{name} {word}": inner for word, inner in getattr(command, "commands", {}).items()
        }
    return found


def commands_page():
    rows = {name: _flag_rows(command) for name, command in commands().items()}
    readers = [name for name, command in commands().items() if _reads_files(command)]
    file_rows = [row for row in rows[readers[0]] if all(row in rows[name] for name in readers)]
    index = [[f"[`{name}`](#{name})", summary] for name, summary in main.COMMANDS.items()]
    blocks = [COMMANDS_INTRODUCTION, table(["Command", "Does"], index), EXIT_CODES]
    blocks += [
        "## Flags for reading files",
        f"These commands take them: {', '.join(f'`{name}`' for name in readers)}.\n"
        "A FILE is a [tape](tape.md) or a [market data file](files.md), and `-` is standard\n"
        "input. Several files are merged by time.",
        table(["Flag", "Meaning"], file_rows),
    ]
    for name, command in commands().items():
        blocks.append(f"{'###' if ' ' in name else '##'} {name}")
        if not hasattr(command, "commands"):
            blocks.append(f"    slackwater {name} {_usage(command)}".rstrip())
        blocks.append(command.help)
        if own := [row for row in rows[name] if name not in readers or row not in file_rows]:
            blocks.append(table(["Argument or flag", "Meaning"], own))
        if name in readers:
            blocks.append("It takes the [flags for reading files](#flags-for-reading-files).")
    return page("Commands", *blocks)


def _reads_files(command):
    return any(parameter.name == "files" for parameter in command.params)


def _is_flag(parameter):
    return parameter.opts[0].startswith("-")


def _help(command, parameter):
    """A parameter's spelling and its text, as `--help` has them."""
    spelling, text = parameter.get_help_record(typer.Context(command))
    if not _is_flag(parameter):
        spelling = parameter.metavar or parameter.name.upper()
    spelling = re.sub(r"<(int|float)( range)?>", "N", spelling)
    spelling = spelling.replace("<str>", "TEXT").replace("<path>", "FILE")
    text, _, notes = text.partition("  [")
    for note in filter(None, notes.removesuffix("]").split("; ")):
        note = re.sub(r"(.+)<=x<=(.+)", r"from \1 to \2", note).replace("x>=", "at least ")
        note = re.sub(r"(.+)<x<=(.+)", r"above \1, up to \2", note).replace("x>", "above ")
        text += f" {note[0].upper()}{note[1:]}."
    return re.sub("[<>]", "", spelling), text


def _flag_rows(command):
    shown = [each for each in command.params if not each.hidden and each.name != "files"]
    return [[f"`{spelling}`", text] for spelling, text in (_help(command, each) for each in shown)]


def _usage(command):
    shown = [each for each in command.params if not each.hidden]
    words = [_help(command, each)[0] for each in shown if not _is_flag(each)]
    words += [_help(command, each)[0] for each in shown if _is_flag(each) and each.required]
    has_optional = any(_is_flag(each) and not each.required for each in shown)
    return " ".join(words + ["[FLAGS]"] * has_optional)


PAGES = {
    "docs/api.md": api_page,
    "docs/commands.md": commands_page,
    "docs/records.md": records_page,
}

if __name__ == "__main__":
    for path, write in PAGES.items():
        (ROOT / path).write_text(write(), encoding="utf-8")
