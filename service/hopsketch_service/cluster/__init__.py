"""Serve one index from several servers: shard servers hold records, and routers turn them into answers."""
