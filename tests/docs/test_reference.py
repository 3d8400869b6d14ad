"""Every public name has a full docstring, and the reference pages are those of today's code."""

import re

import pytest

from tests.docs import reference
from tests.docs.public import MODULES, Name, public_names
from tests.support import ROOT


def omissions(name):
    """What a docstring should have and lacks."""
    if not name.doc:
        return ["a docstring"]
    if name.kind == "function" and len(name.parameters) == 1:  # a conversion, told in one sentence
        needed = [*name.parameters, " gives ", *["Raises:"] * name.raises]
        return [words for words in needed if words not in name.doc]
    words = [parameter.partition("=")[0].lstrip("*") for parameter in name.parameters]
    words = [word for word in words + name.attributes if word]
    lacks = [
        word for word in words if not re.search(rf"`{word}`|^ +(\w+, )*{word}[:,]", name.doc, re.M)
    ]
    if name.kind in ("function", "method"):
        sections = {"Returns:": name.result != "None", "Raises:": name.raises}
        lacks += [title for title, needed in sections.items() if needed and title not in name.doc]
    return lacks


@pytest.mark.parametrize("module", MODULES)
def test_every_public_name_documents_its_arguments_result_and_errors(module):
    names = {name.name: name for name in public_names(module)}
    names |= {f"{owner}.{each.name}": each for owner in names for each in names[owner].members}
    assert names
    assert {label: omissions(name) for label, name in names.items() if omissions(name)} == {}


def test_a_thin_docstring_is_noticed():
    thin = Name("buy", "method", "Buys a qty of `symbol`.", parameters=["symbol", "qty=1", "*"])
    thin.result, thin.raises = "str", True
    assert omissions(thin) == ["qty", "Returns:", "Raises:"]


def test_the_asyncio_classes_document_the_same_calls_as_the_blocking_ones():
    members = {name.name: name.members for name in public_names("slackwater")}
    for blocking in ("Client", "Subscriber"):
        assert [
            each.name for each in members[blocking] if each not in members[f"Async{blocking}"]
        ] == []


@pytest.mark.parametrize("path", reference.PAGES)
def test_the_page_is_current(path):
    written = (ROOT / path).read_text("utf-8")
    assert written == reference.PAGES[path](), "run: python -m tests.docs.reference"


def test_every_flag_has_help_and_is_on_the_page():
    page = (ROOT / "docs/commands.md").read_text("utf-8")
    for name, command in reference.commands().items():
        for parameter in command.params:
            if not parameter.hidden:
                assert parameter.help, f"{name} {parameter.opts[0]}"
                assert all(f"`{flag}" in page for flag in parameter.opts if flag.startswith("--"))
