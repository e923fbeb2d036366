"""Where APs and users are, where snapshots come from, and how that changes."""
