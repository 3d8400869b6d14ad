"""Quote instability, quote imbalance and the signals process."""
