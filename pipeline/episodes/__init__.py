"""Controllers over episodes in which users move. Start at run.py."""
