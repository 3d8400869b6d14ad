"""Member connections, native and FIX, and the gateway process."""
