"""Finished spans go to a spool on disk, and from there to the collector."""
