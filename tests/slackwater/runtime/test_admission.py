import re
from functools import partial

from slackwater.runtime.admission import DISCONNECT_REASONS, Admission
from slackwater.runtime.config import Limits
from tests.support import ROOT


def take_all(admission, user, role):
    count = 0
    while not admission.refusal(user, role):
        admission.log_on((user, count), user)
        count += 1
    return count


def test_each_user_leaves_room_and_members_leave_a_tenth():
    admission = Admission(100)
    assert [take_all(admission, user, "member") for user in "abcde"] == [68, 17, 4, 1, 0]
    assert (take_all(admission, "sip", "feed"), take_all(admission, "ops", "operator")) == (8, 2)
    assert not admission.connect("late", "host", None)
    admission.disconnect(("a", 0))
    assert admission.refusal("e", "member") and not admission.refusal("ops", "operator")


def test_by_default_one_member_may_have_a_thousand_connections():
    assert take_all(Admission(Limits().connections), "ann", "member") >= 1000


def test_a_flood_that_never_logs_on_displaces_only_itself():
    admission, evicted = Admission(4), []
    for name, host in [("on", "b"), ("slow", "a"), *((n, "b") for n in range(5))]:
        assert admission.connect(name, host, partial(evicted.append, name))
        if name == "on":
            admission.log_on(name, "bob")
    assert evicted == [0, 1, 2]


def test_every_reason_for_a_disconnect_is_listed():
    calls = r"(?:Disconnect|\.disconnect|\.disconnect_all|\._abort|\._end|\.log_out)\(\s*"
    pattern = rf'(?:{calls}|set_deadline\([\w.]+, |begin_logout\(.*, )"([a-z_]+)"'
    paths = [*(ROOT / "gateway").rglob("*.py"), *(ROOT / "marketdata").rglob("*.py")]
    used = {reason for path in paths for reason in re.findall(pattern, path.read_text())}
    assert used == set(DISCONNECT_REASONS)
