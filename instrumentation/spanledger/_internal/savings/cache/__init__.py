"""Answers a call from a file of earlier answers."""
