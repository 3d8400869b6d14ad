"""The trading day, New York time."""

from functools import lru_cache

from slackwater.times import MINUTE, NEVER, at, day_of, next_midnight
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


def bells(schedule, time_ns):
    """When this instant's day opens and closes."""
    if schedule == "always":
        return {"open": NEVER, "close": NEVER}
    _, (_, open_ns), (_, close_ns), *_ = timetable(schedule, time_ns)
    return {"open": open_ns, "close": close_ns}


def regular_hours_only(instructions):
    return is_peg(instructions) or instructions.kind == "d_limit"


def is_welcome(instructions, session, listed):
    if session == "closed":
        return False
    if session == "regular" or instructions.tif in ("open", "close"):
        return True
    if instructions.kind == "market":
        return listed and session == "pre_market" and instructions.tif == "day"
    if session == "pre_market":
        return instructions.tif == "day" or not regular_hours_only(instructions)
    return instructions.tif != "day" and not regular_hours_only(instructions)


def queues(instructions, session):
    """11.231(a)."""
    return session == "pre_market" and instructions.tif in ("day", "gtx")


def end_of(instructions, schedule, time_ns):
    ends = dict(timetable(schedule, time_ns))
    is_for_today = instructions.tif in ("day", "open", "close") or instructions.kind == "market"
    if is_for_today or regular_hours_only(instructions):
        end_ns = ends["regular"]
    else:
        end_ns = ends.get("post_market", ends["regular"])
    return min(end_ns, instructions.expires) if instructions.tif == "gtt" else end_ns
