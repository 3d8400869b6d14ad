"""The exchange in one process, with its explanations, studies and synthetic markets."""
