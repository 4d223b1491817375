"""Rewrites of a graph that leave what it computes alone. `order.py` lists them as they run."""
