"""The FIX 4.2 acceptor. docs/fix.md is its manual."""
