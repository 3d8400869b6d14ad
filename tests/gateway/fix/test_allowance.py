from slackwater.gateway.fix.allowance import Allowance
from slackwater.times import SECOND


def test_an_allowance_has_a_burst_of_one_second_however_long_it_was_idle():
    allowance, now = Allowance(100), 1_000 * SECOND
    allowance.charge(100, now)
    assert not allowance.is_spent(now)
    allowance.charge(200, now)
    assert allowance.is_spent(now + 2 * SECOND - 1)
    assert not allowance.is_spent(now + 2 * SECOND)
