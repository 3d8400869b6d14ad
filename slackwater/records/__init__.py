"""Binary records: the one form in which messages, events and feed items cross the exchange.

A message is encoded where it enters, and stays bytes in the gateway, the journal, the bus, the
shards and market data. `layouts` declares the records, and docs/records.md is their manual. Not
part of the public library.
"""
