"""The folders that releases wrote, and a copy of the source changed as a later release might be."""

import json
import shutil
import socket
from contextlib import contextmanager
from pathlib import Path

import msgspec

import slackwater
from slackwater.feedframes import FeedFrame
from slackwater.native import encode_frame

HERE = Path(__file__).parent
FOLDERS = ("7880f67", "02e9900/tape", "02e9900/wall")


def copy_folder(name, tmp_path, without=None):
    folder = shutil.copytree(HERE / name, tmp_path / "data")
    if without:
        shutil.rmtree(folder / without)
    return folder


def assert_begins_with(printed, recorded):
    """Each recorded line has its like, to which a later release may have added fields.

    Returns the lines printed after those.
    """
    old = [json.loads(line) for line in recorded.read_text().splitlines()]
    new = [json.loads(line) for line in printed.splitlines()]
    assert old and len(new) >= len(old)
    assert [{key: now.get(key) for key in then} for then, now in zip(old, new, strict=False)] == old
    return new[len(old) :]


@contextmanager
def strict_feed(cluster, request):
    """Gives the feed's frames, decoded with no tolerance for an unknown type."""
    host, port = cluster.info["feed"].rsplit(":", 1)
    with socket.create_connection((host, int(port)), 30) as feed, feed.makefile("rb") as file:
        feed.sendall(encode_frame(request))
        bodies = iter(lambda: file.read(int.from_bytes(file.read(4))), b"")
        yield (msgspec.msgpack.decode(body, type=FeedFrame) for body in bodies)


def changed_source(target, changes):
    """Copies the package's source into `target`, with each (file, old, new) replaced."""
    package = target / "slackwater"
    ignored = shutil.ignore_patterns("*.so", "__pycache__")
    shutil.copytree(Path(slackwater.__file__).parent, package, ignore=ignored)
    for name, old, new in changes:
        text = (package / name).read_text()
        assert old in text, f"{name} no longer has {old!r}: bring this test up to date"
        (package / name).write_text(text.replace(old, new, 1))
    return target
