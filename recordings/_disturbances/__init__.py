"""What real life does to a clean signal, for simulated cohorts, for training and for `stress`."""
