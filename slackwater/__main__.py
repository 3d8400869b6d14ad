"""`python -m slackwater` is the `slackwater` command."""

from slackwater.ops.cli.main import main

main()
