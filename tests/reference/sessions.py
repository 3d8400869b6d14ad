"""The trading day, New York time."""

from functools import lru_cache

from slackwater.times import MINUTE, at, day_of, next_midnight
from tests.reference.orders import is_peg


@lru_cache(maxsize=256)
def _timetable(schedule, minute):
    day, midnight = day_of(minute * MINUTE), next_midnight(minute * MINUTE)
    if schedule == "always":
        return [("regular", midnight)]
    return [
        ("closed", at(day, 8)),
        ("pre_market", at(day, 9, 30)),
        ("regular", at(day, 16)),
        ("post_market", at(day, 17)),
        ("closed", midnight),
    ]


def timetable(schedule, time_ns):
    """The sessions of this instant's day, each with the time at which it ends."""
    return _timetable(schedule, time_ns // MINUTE)


def session_at(schedule, time_ns):
    """The session of an instant, and when it ends."""
    return next(row for row in timetable(schedule, time_ns) if time_ns < row[1])


def regular_hours_only(terms):
    return is_peg(terms) or terms.kind == "d_limit"


def is_welcome(terms, session):
    if session == "closed":
        return False
    if session == "regular":
        return True
    if terms.kind == "market":
        return False
    if session == "pre_market":
        return terms.tif == "day" or not regular_hours_only(terms)
    return terms.tif != "day" and not regular_hours_only(terms)


def queues(terms, session):
    """11.231(a)."""
    return session == "pre_market" and terms.tif in ("day", "gtx")


def end_of(terms, schedule, time_ns):
    ends = dict(timetable(schedule, time_ns))
    if terms.tif == "day" or regular_hours_only(terms):
        end_ns = ends["regular"]
    else:
        end_ns = ends.get("post_market", ends["regular"])
    return min(end_ns, terms.expires) if terms.tif == "gtt" else end_ns
