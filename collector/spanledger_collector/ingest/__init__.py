"""From decoded spans to committed calls, each counted once."""
