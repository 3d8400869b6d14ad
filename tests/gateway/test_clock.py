import pytest

from slackwater.gateway.clock import RealClock, WallClock, infer_clock
from slackwater.sequencer.journal import scan
from slackwater.times import HOUR, MILLISECOND, SECOND, TAPE_START_NS
from tests.releases.support import FOLDERS, HERE

DAY = 24 * HOUR


class Host:
    """A host whose clock is `error_ns` off, under a started `WallClock`."""

    def __init__(self):
        self.true_ns, self.error_ns, self.clock = TAPE_START_NS, 0, WallClock()
        self.clock.read(self.true_ns, 0)
        self.clock.start(0)

    def run(self, seconds, step_ns=SECOND // 4):
        """Returns how far exchange time is from the true time afterwards."""
        for _ in range(seconds * SECOND // step_ns):
            self.true_ns += step_ns
            before_ns = self.clock.now_ns
            now_ns = self.clock.read(self.true_ns + self.error_ns, self.true_ns - TAPE_START_NS)
            assert now_ns > before_ns
        return self.clock.now_ns - self.true_ns


@pytest.mark.parametrize("error_ns", [5 * SECOND, HOUR, DAY, 3650 * DAY, -HOUR, -3650 * DAY])
def test_a_clock_that_is_wrong_for_two_seconds_leaves_no_trace(error_ns, caplog):
    host = Host()
    host.run(100)
    host.error_ns = error_ns
    assert -20 * MILLISECOND <= host.run(2) <= 0
    assert ("ahead" if error_ns > 0 else "behind") in host.clock.trouble
    host.error_ns = 0
    assert (host.run(1), host.clock.trouble, host.clock.refusals) == (0, "", 1)
    assert len(caplog.records) == 2


def test_a_suspended_machine_and_small_steps_are_followed_in_silence(caplog):
    host = Host()
    assert host.run(90 * 86_400, step_ns=90 * DAY) == 0
    for host.error_ns in (500 * MILLISECOND, 0):
        assert host.run(60) == host.error_ns
    assert not caplog.records and not host.clock.refusals


def test_a_jump_that_lasts_is_followed_unless_it_is_too_far():
    host = Host()
    host.error_ns = 3 * DAY
    assert (host.run(29), host.run(2), host.clock.trouble) == (0, 3 * DAY, "")
    host.error_ns += 31 * DAY
    assert host.run(600) == 3 * DAY
    assert "31 days" in host.clock.trouble and "--allow-time-jump" in host.clock.trouble


def test_a_start_outwaits_a_clock_that_is_wrong_for_two_seconds():
    clock, folder_ns = WallClock(), TAPE_START_NS - 3 * DAY
    for second in range(60):
        clock.read(TAPE_START_NS + second * SECOND + DAY * (second < 2), second * SECOND)
        if clock.can_start(folder_ns):
            break
    clock.check_jump(folder_ns)
    clock.start(folder_ns)
    assert clock.now_ns == TAPE_START_NS + 7 * SECOND


@pytest.mark.parametrize("name", FOLDERS)
def test_an_old_journal_shows_its_clock_wherever_it_ends(name):
    batches = list(scan(HERE / name).batches())
    found = {infer_clock(batches[max(0, end - 3) : end]) for end in range(1, len(batches) + 1)}
    assert found == {"wall" if "wall" in name else "tape"}


@pytest.mark.parametrize("error_ns", [DAY, -DAY])
@pytest.mark.parametrize(
    ("wrong", "followed"),
    [
        (range(100, 102), []),
        (range(100, 200), range(131, 231)),
        (range(2), range(4)),  # at the start
    ],
)
def test_fix_time_follows_a_jump_either_way_only_once_it_has_lasted(error_ns, wrong, followed):
    def host_ns(second):
        return TAPE_START_NS + second * SECOND + error_ns * (second in wrong)

    clock = RealClock(host_ns(0), 0)
    errors = [clock.read(host_ns(s), s * SECOND) - TAPE_START_NS - s * SECOND for s in range(300)]
    assert errors == [error_ns * (second in followed) for second in range(300)]
