"""The graph network, which serves any number of users and APs."""
