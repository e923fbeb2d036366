"""Release 0.1's graph network, which scores each link. Its stored policies answer, and its runs resume."""
