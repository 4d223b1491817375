"""The C of each kind of node. `writers.py` has the table, and `layer.py` what a writer is."""
