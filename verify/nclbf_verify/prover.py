"""The order in which the methods are tried."""
