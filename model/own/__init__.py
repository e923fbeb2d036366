"""A researcher's own network and exploration rule: plain PyTorch and NumPy, which import nothing of ours."""
