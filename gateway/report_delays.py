"""Makes a user's reports wait for as long as its scenarios say.

A report has its number, and its place in the report log, from the start. Only its delivery waits,
and that follows from the journal alone, so a restart delivers no report twice and loses none.
"""

from collections import defaultdict
from operator import itemgetter

from slackwater.messages import Scenario
from slackwater.records.reader import RecordReader
from slackwater.sequencer.delays import DelayLines


def users_affected(lines: DelayLines, scenarios: list[Scenario]) -> set[str]:
    """Returns the users whose reports may have to wait, in a batch with these scenarios."""
    return {*lines.by_user, *(scenario.user for scenario in scenarios if scenario.user)}


def pass_batch(
    lines: DelayLines, scenarios: list[Scenario], reports: dict[str, bytes], until_ns: int
) -> dict[str, list[bytes]]:
    """Takes a batch's scenarios and the affected users' reports, and returns the records now due.

    A scenario applies to the batch's reports from its own time on.
    """
    arrivals: list[tuple[int, str, Scenario | bytes]] = [
        (scenario.time, "", scenario) for scenario in scenarios if lines.is_for_us(scenario)
    ]
    for user, own in reports.items():
        record = RecordReader(own)
        while record.next():
            arrivals.append((record.time, user, record.whole))
    due: defaultdict[str, list[bytes]] = defaultdict(list)

    def pass_time(time_ns: int) -> None:
        for owner, waiting in lines.take_due(time_ns):
            due[owner].append(waiting.record)

    for time_ns, user, arrival in sorted(arrivals, key=itemgetter(0)):
        pass_time(time_ns)
        if isinstance(arrival, Scenario):
            lines.apply(arrival)
        elif user in lines.by_user:
            lines.add(user, arrival, time_ns)
        else:
            due[user].append(arrival)
    pass_time(until_ns)
    return due
