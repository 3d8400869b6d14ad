"""TOPS 1.6 and DEEP 1.0 over IEX-TP. docs/market-data.md is the manual."""
