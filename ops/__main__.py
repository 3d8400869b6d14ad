"""`python -P -m ops` is the `slackwater` command."""

from ops.cli import main

main()
