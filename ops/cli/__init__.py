"""The `slackwater` command's entry point, and the flags that its commands share."""
