"""The rules of the market, one to a module, as functions over an `OrderBook`."""
