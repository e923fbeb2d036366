"""Which AP each user joins: searches, and bounds that prove them."""
