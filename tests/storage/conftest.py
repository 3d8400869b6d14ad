import shutil
from typing import NamedTuple

import pytest

from tests.storage.support import Venue, day_of_traffic


class Recorded(NamedTuple):
    folder: object
    events: list


@pytest.fixture(scope="session")
def three_days(tmp_path_factory):
    """A small folder with nothing compressed or trimmed, and every event that it gave."""
    with Venue(tmp_path_factory.mktemp("three-days"), checkpoint_messages=100) as venue:
        for day in range(3):
            venue.send(day_of_traffic(day, 50, "plain"), frame=10)
    return Recorded(venue.folder, venue.operator.events)


@pytest.fixture
def folder(three_days, tmp_path):
    """A copy of that folder."""
    return shutil.copytree(three_days.folder, tmp_path / "data")
