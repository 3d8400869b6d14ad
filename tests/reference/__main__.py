"""`python -m tests.reference < TAPE` prints the reference book's events.

With options, such as `--messages 1000000`, it compares the two books as `compare` does.
"""

import json
import sys

from slackwater.tape import format_events
from tests.reference import compare

if sys.argv[1:]:
    sys.exit(compare.main())
tape = [json.loads(line) for line in sys.stdin if line.strip()]
sys.stdout.buffer.write(format_events(compare.expected(tape)))
