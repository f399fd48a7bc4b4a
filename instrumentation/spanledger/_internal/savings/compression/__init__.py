"""Drops the sentences of a long context that have least to do with the question."""
