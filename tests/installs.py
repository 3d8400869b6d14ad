"""Installs the committed source from a wheel and from a git URL, and uses each as a user would.

    make test-installs

Each install compiles the package in a new virtual environment, so this takes a few minutes.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.support import ROOT

OUR_FOLDERS = ("ops", "research", "gateway", "shards", "signals", "marketdata", "sequencer")

USERS_TEST = """
import ops.deploy, signals
import slackwater as sw


def test_my_own_modules_are_still_mine():
    assert (signals.OWNER, ops.deploy.OWNER) == ("user", "user")


def test_the_fixture(slackwater_cluster):
    slackwater_cluster.client("ann").buy("ABC", 100, "10.00")
    assert [bid.qty for bid in slackwater_cluster.book("ABC").bids] == [100]


def test_the_exchange():
    order = sw.Order("ABC", "1", "buy", 100, sw.millionths("10.00"), "ann")
    assert [type(event) for event in sw.Exchange(speed_bump_us=0).send(order)] == [sw.Accepted]
"""

FIRST_RELEASES_IMPORTS = """
import importlib, pkgutil
import marketdata.iex, marketdata.mine
from marketdata.iex.pcap import read_segments
from marketdata.iex.receiver import Receiver
from slackwater.feed import Print
from slackwater.market import Book

names = [module.name for module in pkgutil.iter_modules(marketdata.iex.__path__)]
assert len(names) == 10
for name in names:
    old = importlib.import_module(f"marketdata.iex.{name}")
    assert old is importlib.import_module(f"slackwater.marketdata.iex.{name}")
"""


def users_folder(folder):
    """Fills a folder with modules named as ours are. Returns a runner of Python there."""
    (folder / "ops").mkdir()
    (folder / "marketdata").mkdir()
    for name in ("signals.py", "ops/deploy.py", "marketdata/mine.py"):
        (folder / name).write_text("OWNER = 'user'\n")
    for name in ("research", "gateway", "shards", "sequencer"):
        (folder / f"{name}.py").write_text("raise SystemExit('a module of the user was imported')")
    (folder / "test_mine.py").write_text(USERS_TEST)
    path = os.pathsep.join(filter(None, (str(folder), os.environ.get("PYTHONPATH"))))

    def run(python, *arguments):
        environment = {**os.environ, "PYTHONPATH": path}
        command = [python, *arguments]
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return run


def check(python, folder):
    """Runs the demo, the fixture, `Exchange` and the first release's imports in a user's folder."""
    run = users_folder(folder)
    assert json.loads(run(python, "-m", "slackwater", "demo", "--seconds=1", "--json"))["trades"]
    assert "3 passed" in run(python, "-m", "pytest", "-q")
    run(python, "-c", FIRST_RELEASES_IMPORTS)
    top_names = (
        "import importlib.metadata as m; print(*{f.parts[0] for f in m.files('slackwater')})"
    )
    assert set(run(python, "-c", top_names).split()) & set(OUR_FOLDERS) == {"marketdata"}


def main():
    with tempfile.TemporaryDirectory(prefix="slackwater-") as scratch:
        clone, dist = Path(scratch, "clone"), Path(scratch, "dist")
        subprocess.run(["git", "clone", "--quiet", ROOT, clone], check=True)
        build = [sys.executable, "-m", "build", "--outdir", dist, clone]  # by way of the sdist
        subprocess.run(build, check=True, stdout=subprocess.DEVNULL)
        for name, source in (("wheel", *dist.glob("*.whl")), ("git", f"git+{clone.as_uri()}")):
            venv, folder = Path(scratch, name), Path(scratch, f"{name}-user")
            python = venv / "bin/python"
            subprocess.run([sys.executable, "-m", "venv", venv], check=True)
            subprocess.run([python, "-m", "pip", "install", "-q", source, "pytest"], check=True)
            folder.mkdir()
            check(python, folder)
            version = subprocess.check_output([venv / "bin/slackwater", "--version"], text=True)
            print(f"{name}: ok, {version.strip()}")


if __name__ == "__main__":
    main()
