"""Fits the screening network. Only `make train` needs PyTorch."""
