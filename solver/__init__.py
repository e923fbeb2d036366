"""Decisions without learning: per-AP allocators, baselines, exploration and exact association."""
