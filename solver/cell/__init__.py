"""One AP's allocation of subcarriers, power and offloading to the users that have joined it."""
