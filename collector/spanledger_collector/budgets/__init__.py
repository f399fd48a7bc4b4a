"""Budgets: what they allow, what has been spent against them, and which calls they admit."""
