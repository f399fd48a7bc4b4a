"""The ledger: where priced calls are kept."""
