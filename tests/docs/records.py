"""Writes the field tables of docs/records.md from the table of layouts."""

from slackwater.records.layouts import FLAG, GENERAL, HEAD_BYTES, LAYOUTS, SEQUENCED_QUOTE
from tests.support import ROOT

UNSEEN = (GENERAL, FLAG)  # a flag is on the bus alone
HEADING = "\n## Layouts\n"


def meaning(field):
    if field.bits:
        return ", ".join(f"{1 << bit} `{name}`" for bit, name in enumerate(field.bits)) + ", summed"
    if field.codes:
        spelled = {None: "none", False: "false", True: "true"}
        return ", ".join(f"{n} {spelled.get(c, f'`{c}`')}" for n, c in enumerate(field.codes))
    return "" if field.absent is None else f"{field.absent} for none"


def section(number, layout):
    title = f"`{layout.struct.__struct_config__.tag}`" + ", sequenced" * (number == SEQUENCED_QUOTE)
    rows, offset = [], HEAD_BYTES
    for field in layout.numbers:
        rows.append(f"| {offset} | {field.width} | `{field.name}` | {meaning(field)} |")
        offset += field.size
    names = [f"`{name}`" if name else "empty" for name in (*layout.names, "", "", "")[:3]]
    rows.append(f"| {offset} | | Names | {', '.join(names)} |")
    head = "| Offset | Width | Field | Values |\n| --- | --- | --- | --- |\n"
    return f"\n### {number}: {title}\n\n{head}" + "\n".join(rows).replace("|  |", "| |") + "\n"


def records_page():
    prose = (ROOT / "docs/records.md").read_text("utf-8").partition(HEADING)[0]
    return (
        prose
        + HEADING
        + "".join(section(*each) for each in LAYOUTS.items() if each[0] not in UNSEEN)
    )
