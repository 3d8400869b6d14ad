"""`python -m tests.reference < TAPE` prints the reference book's events."""

import json
import sys

from slackwater.tape import format_events
from tests.reference.engine import Engine
from tests.reference.running import events_of

tape = [json.loads(line) for line in sys.stdin if line.strip()]
sys.stdout.buffer.write(format_events(events_of(Engine(), tape)))
