"""The ledger against the outside: providers' bills, statements and FOCUS."""
