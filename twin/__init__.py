"""The network: scenarios, snapshots and their files, the physical laws, the checker and drift."""
