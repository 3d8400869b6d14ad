"""What earlier releases stored and spoke, kept so that their data and their clients still work.

The entries of a released version are never edited: a change adds a version.
docs/contributing.md says which change needs which.
"""
