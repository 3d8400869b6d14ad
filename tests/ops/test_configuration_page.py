"""docs/configuration.md lists every key of the configuration, with its true default."""

import json
import re

import msgspec
import pytest

from slackwater.runtime import config
from slackwater.settings import Settings
from tests.support import ROOT

TABLES = {
    "The cluster": config.Config,
    "`[ports]`": config.Ports,
    "`[users.NAME]`": config.User,
    "`[tls]`": config.Tls,
    "`[limits]`": config.Limits,
    "`[fix]`": config.Fix,
    "`[feeds]`": config.Feeds,
    "`[retention]`": config.Retention,
    "`[replication]`": config.Replication,
    "`[bus]`": config.Bus,
}


def defaults_listed(page, heading):
    """The second cell of each row under a heading, by each key in the row's first cell."""
    section = (ROOT / "docs" / page).read_text("utf-8").split(f"\n## {heading}\n")[1]
    rows = re.findall(r"^\| (`.*?) \|(.*?)\|", section.split("\n## ")[0], re.MULTILINE)
    return {key: cell.strip() for keys, cell in rows for key in re.findall(r"`\[?(\w+)", keys)}


def check(listed, kind):
    assert set(listed) == set(kind.__struct_fields__)
    for field in msgspec.structs.fields(kind):
        if type(field.default) in (bool, int, str) and field.default != "":
            words = re.findall(r"[\w.-]+", re.sub(r"(?<=\d),(?=\d)", "", listed[field.name]))
            assert json.dumps(field.default).strip('"') in words, field.name


@pytest.mark.parametrize("heading", TABLES)
def test_each_table_lists_its_keys_and_no_others(heading):
    check(defaults_listed("configuration.md", heading), TABLES[heading])


def test_each_table_has_a_section():
    kinds = {kind for kind in vars(config).values() if isinstance(kind, msgspec.StructMeta)}
    assert {kind for kind in kinds if kind.__struct_fields__} - {Settings} == set(TABLES.values())


def test_each_setting_is_listed_here_or_with_the_signals():
    pages = ("signals.md", "configuration.md")
    of_signals, general = (defaults_listed(page, "Settings") for page in pages)
    check(of_signals | general, Settings)
