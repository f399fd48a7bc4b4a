"""Simulated traffic, for trying spanledger without a provider key."""
