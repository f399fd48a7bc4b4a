"""OTLP: its receivers and file formats, and its messages as Arrow columns."""
