"""The HTTP service. Its routes are the public API; its modules are internal."""
