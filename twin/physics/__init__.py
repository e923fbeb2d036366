"""The laws of links, queues and energy, their simulations, and the checker that holds a plan to them."""
