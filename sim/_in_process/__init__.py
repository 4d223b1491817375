"""The firmware's C as Python objects, loaded into this process through cffi."""
