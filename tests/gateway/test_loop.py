import re

import pytest

from slackwater.errors import InputError
from slackwater.gateway.loop import COMMANDS
from tests.support import ROOT


def test_the_manual_lists_the_gateways_commands(cluster):
    section = (ROOT / "docs/native.md").read_text().split("## Commands")[1].split("\n## ")[0]
    assert dict(re.findall(r"^\| `([\w.]+\.\w+)` \| `(.*?)` \|", section, re.M)) == COMMANDS
    operator = cluster.client("ops", role="operator")
    for name in COMMANDS:
        with pytest.raises(InputError, match=f"{name} takes"):
            operator.command(name)
    with pytest.raises(InputError, match="no command 'other'"):
        operator.command("other")
