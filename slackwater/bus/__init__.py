"""The links between the processes of a cluster. Not part of the public library."""
