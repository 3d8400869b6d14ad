"""The speed bump, the numbering and the journal. They run inside the gateway process."""
