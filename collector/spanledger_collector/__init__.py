"""The spanledger collector. Its public surface is the command line and the HTTP API."""
