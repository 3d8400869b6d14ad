"""Brings a data folder and a replicated log together, before the gateway opens the folder."""

import logging
import secrets
from contextlib import suppress
from pathlib import Path

from slackwater.errors import InputError
from slackwater.gateway import set_aside
from slackwater.gateway.bases import base_batches, write_base
from slackwater.gateway.checkpoints import Checkpoints
from slackwater.gateway.replication import images
from slackwater.gateway.replication.log import Log, newest_image
from slackwater.gateway.replication.mirror import Bookmark, read_bookmark, write_bookmark
from slackwater.gateway.replication.writer import Deposed, Writer
from slackwater.sequencer.guards import bookmark_path, check_finished
from slackwater.sequencer.journal import Journal, scan, segments
from slackwater.sequencer.segments import segment_paths

_log = logging.getLogger(__name__)


def join(log: Log, folder: Path) -> Bookmark:
    """Returns the place to follow from. After Unavailable, call it again.

    An empty log begins with the folder's history. A folder that is empty, or further behind than
    the log reaches, takes the log's last image.

    Raises:
        InputError: The two have different histories. Neither is changed.
    """
    set_aside.complete(folder)
    check_finished(folder)
    bookmark = read_bookmark(folder)
    if not log.bounds()[1]:
        if bookmark and bookmark.has_joined:
            raise InputError(
                f"{folder} belongs to a replicated log, but the one of this `name` is empty: check "
                "[replication], or if the log is lost, begin a new one from `slackwater backup`"
            )
        _found(log, folder, bookmark.log_id if bookmark else secrets.token_hex(8))
        bookmark = read_bookmark(folder)
    log_id, image = newest_image(log)
    if bookmark and bookmark.log_id == log_id:
        if bookmark.position + 1 >= log.bounds()[0]:
            write_bookmark(folder, bookmark := Bookmark(log_id, bookmark.position))
            return bookmark
    elif _has_history(folder):
        if bookmark and not bookmark.has_joined:
            bookmark_path(folder).unlink()
        raise InputError(
            f"{folder} has another history than the replicated log of this `name`: "
            "use an empty folder to stand by for that log, or a new `name` for this history"
        )
    _log.info("copying the replicated log's image: %.1f MB", image.size_bytes / 1e6)
    if place := images.install(log, folder, log_id, image):
        _log.warning(
            "the replicated log does not go on from this folder, which is now in %s", place
        )
    return Bookmark(log_id, image.position)


def _found(log: Log, folder: Path, log_id: str) -> None:
    """Begins the log with an image of the folder, unless another cluster is quicker."""
    _log.warning("the replicated log of this name is empty, so it begins with %s", folder)
    checkpoints = Checkpoints(folder)
    stored = checkpoints.load()
    journal = Journal(folder, stored.batch if stored else 0)
    journal.close()
    if stored and stored.batch > max(base_batches(folder), default=0):
        write_base(folder, stored, checkpoints)  # so that the image needs no older history
    write_bookmark(folder, Bookmark(log_id, 0, has_joined=False))
    with suppress(Deposed):
        Writer(log, log_id, 0, journal.last_batch).image_job(images.upload(log, folder, 0))()


def _has_history(folder: Path) -> bool:
    if not (paths := segments(folder)):
        return False
    newest = scan(folder, int(paths[-1].stem) - 1)
    return bool(newest.last_batch or any(newest.payloads()) or segment_paths(folder / "fix"))
