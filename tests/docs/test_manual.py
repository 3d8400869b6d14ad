"""The manual names only commands and flags that exist, and its links lead somewhere."""

import re
from collections import Counter

import pytest

from tests.docs.reference import commands
from tests.support import ROOT

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
FENCED = re.compile(r"^ *```.*?^ *```", re.MULTILINE | re.DOTALL)
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def code_in(text):
    """Each line of a page's code blocks, and each of its code spans."""
    text = text.replace("\\\n", " ")
    prose = FENCED.sub("", text)
    lines = "\n".join(FENCED.findall(text)).splitlines() + re.findall(r"^    .*", prose, re.M)
    return lines + [" ".join(span.split()) for span in re.findall(r"`([^`]+)`", prose)]


def unknown_commands_and_flags(text):
    """Checks `slackwater COMMAND ...` anywhere in code, and a span such as `up --bots`."""
    known, unknown = commands(), []
    for code in code_in(text):
        if code.partition(" ")[0] in known and " --" in code:
            code = f"slackwater {code}"
        call = r"(?:^\s*|[|&;$(] *|-m |bin/)slackwater +([a-z-].*?)(?= [|>#&;] |$)"
        for line in re.findall(call, code):
            first, second, *_ = [*line.split(), ""]
            name = first
            if hasattr(known.get(first), "commands") and re.fullmatch("[a-z]+", second):
                name = f"{first} {second}"
            if first.startswith("-"):
                flags = {"--version"}
            elif name in known:
                family = [known[name], *getattr(known[name], "commands", {}).values()]
                parameters = [parameter for command in family for parameter in command.params]
                flags = {flag for each in parameters for flag in each.opts + each.secondary_opts}
            else:
                unknown.append(name)
                continue
            written = re.findall(r"(?<![\w-])--[a-z][\w-]*", line)
            unknown += [f"{name} {flag}" for flag in written if flag not in {*flags, "--help"}]
    return unknown


def anchors(text):
    """The anchors that GitHub gives a page's headings. A repeated one gets -1, -2 and so on."""
    seen, found = Counter(), set()
    for heading in re.findall(r"^#+ +(.*)", FENCED.sub("", text), re.M):
        slug = re.sub(r"[^\w -]", "", re.sub(r"\]\(.*?\)", "", heading).lower()).replace(" ", "-")
        found.add(f"{slug}-{seen[slug]}" if seen[slug] else slug)
        seen[slug] += 1
    return found


def broken_links(page):
    prose = re.sub(r"`[^`]+`", "", FENCED.sub("", page.read_text("utf-8")))
    broken = []
    for link in re.findall(r"\]\((?![a-z]+:)([^)\s]+)", prose):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target.read_text("utf-8"))):
            broken.append(link)
    return broken


@every_page
def test_every_command_and_flag_exists(page):
    assert unknown_commands_and_flags(page.read_text("utf-8")) == []


@every_page
def test_every_relative_link_and_anchor_resolves(page):
    assert broken_links(page) == []


def test_the_checks_notice_mistakes(tmp_path):
    text = """# A `first` page
`slackwater up --data d
--robots`, `status --wrong`, `slackwater journal mend` and `slackwater --version`.

    slackwater journal verify --data d --deep | sort --unique

```sh
python -m slackwater trade  # --comment
```
[good](#a-first-page), [bad](page.md#second), [gone](gone.md), [far](https://example.com/x)
"""
    unknown = ["trade", "journal verify --deep", "up --robots", "status --wrong", "journal mend"]
    assert unknown_commands_and_flags(text) == unknown
    (tmp_path / "page.md").write_text(text)
    assert broken_links(tmp_path / "page.md") == ["page.md#second", "gone.md"]
