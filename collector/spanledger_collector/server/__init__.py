"""Builds a collector from its stages, and serves it."""
