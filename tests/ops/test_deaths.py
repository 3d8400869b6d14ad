import pytest

from slackwater.ops.supervisor.deaths import DeathRecord


def after(*lives):
    """The record after lives of these lengths, each as (seconds lived, seconds ready)."""
    record = DeathRecord()
    for life in lives:
        record.note(*life)
    return record


@pytest.mark.parametrize(
    ("life", "deaths", "over_at_s"),
    [((1, 0), 5, 10), ((12, 11), 3, 22), ((1200, 1199), 3, 2398), ((7200, 0), 3, 10)],
    ids=["quick", "slow", "very slow", "never ready"],
)
def test_a_crash_loop_lasts_until_a_life_clearly_outlasts_it(life, deaths, over_at_s):
    assert not after(*[life] * (deaths - 1)).is_crash_loop(0)
    record = after(*[life] * deaths)
    assert record.is_crash_loop(over_at_s - 1) and not record.is_crash_loop(over_at_s)
    record.note(over_at_s + 1, over_at_s)
    assert not record.is_crash_loop(0)


def test_deaths_far_apart_are_no_loop():
    assert not after(*[(86_400, 86_399)] * 20).is_crash_loop(0)


def test_only_quick_deaths_delay_a_restart():
    record = DeathRecord()
    assert [record.note(lived_s, 0) for lived_s in (1, 1, 1, 11, 11, 1)] == [0, 0.1, 0.2, 0, 0, 0.1]
