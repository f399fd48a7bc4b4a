"""A gateway's four legs: client to proxy, proxy to backend, and the two back."""
