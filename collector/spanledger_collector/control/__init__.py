"""Transactional state: keys, prices, budgets and alerts."""
