"""The web page: static files, which read everything from the API."""
