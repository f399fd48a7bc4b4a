"""Ways to spend less, and what each tells the ledger. Only some need the `savings` extra."""
