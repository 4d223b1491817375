"""Writes CMake projects that take the proof elsewhere: a parity suite, and a board's harness."""
