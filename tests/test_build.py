"""The package under test is the build that was asked for, and is whole."""

import ast
import os
import sys
from importlib.util import find_spec
from pathlib import Path

import slackwater
from slackwater.runtime import build
from tests import installs
from tests.support import ROOT

INSTALLED = Path(slackwater.__file__).parent.parent


def sources(pattern):
    walk = os.walk(ROOT / "slackwater", followlinks=True)
    paths = (Path(top, name).relative_to(ROOT) for top, _, names in walk for name in names)
    return {path for path in paths if path.match(pattern) and path.suffix != ".pyc"}


def test_exactly_the_marked_modules_are_compiled_or_none_is():
    modules = {".".join(path.with_suffix("").parts): path for path in sources("[!_]*.py")}
    marked = {
        name
        for name, path in modules.items()
        if "# Compiled with mypyc." in (ROOT / path).read_text().splitlines()
    }
    compiled = {name for name in modules if not find_spec(name).origin.endswith(".py")}
    found = "compiled" if build.is_compiled() else "interpreted"
    assert found == (os.environ.get("SLACKWATER_BUILD") or found), "is there a C compiler?"
    assert "slackwater.shards.engine" in marked
    assert compiled == (marked if found == "compiled" else set())


def test_every_file_of_the_source_is_installed_and_no_library_hides_one():
    assert not sources("*.so")
    assert Path("slackwater/py.typed") in sources("*")
    stale = [
        path
        for path in sources("[!.]*")
        if not (INSTALLED / path).is_file()
        or (INSTALLED / path).read_bytes() != (ROOT / path).read_bytes()
    ]
    assert stale == []


def test_it_takes_no_name_from_a_user_and_the_users_names_take_none_from_it(tmp_path):
    if INSTALLED == ROOT:  # a checkout on the path shows its top folders, and registers no plugin
        run = installs.users_folder(tmp_path)
        assert "trades" in run(sys.executable, "-m", "slackwater", "demo", "--seconds=1", "--json")
    else:
        installs.check(sys.executable, tmp_path)


def test_no_compiled_generator_raises_again_after_a_yield_without_naming_the_error():
    faults = []
    for path in ROOT.glob("*/**/*.py"):
        if path.parts[len(ROOT.parts)] in ("tests", "build", ".venv"):
            continue
        text = path.read_text("utf-8")
        if "\n# Compiled with mypyc.\n" in text and "yield" in text:
            for handler in ast.walk(ast.parse(text)):
                inner = list(ast.walk(handler)) if isinstance(handler, ast.ExceptHandler) else []
                if any(isinstance(node, ast.Yield) for node in inner):
                    faults += [path for node in inner if type(node) is ast.Raise and not node.exc]
    assert faults == []
