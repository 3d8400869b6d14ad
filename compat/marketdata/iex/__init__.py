"""The first release's name for `slackwater.marketdata.iex`. Each module here is that very module.

`marketdata` is a namespace package, with no `__init__.py`, so it hides nothing of a user's.
"""
