"""The hand-written C. A bundle takes the files that it needs, into its include/ and src/.

runtime/   what the rest stands on: the compiler, fixed point, the queue, events, blobs, the log
signal/    filters, windows, spectra and statistics of samples
features/  the features of a window
kernels/   the network's operators
stages/    the stages of a pipeline
boards/    harnesses and start-up code, which are no part of the library
"""
