"""What each instrumentation means by its span attributes, and how they become ledger rows."""
