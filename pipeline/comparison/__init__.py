"""Every method on the same unseen snapshots, with intervals."""
