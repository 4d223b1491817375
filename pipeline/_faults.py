"""What the 'quality' stage finds wrong with a block of one lead."""

from enum import IntEnum


class Fault(IntEnum):
    NONE = 0
    DEAD = 1
    SATURATED = 2
    DISCONNECTED = 3
    LOST = 4  # over an eighth of it was bridged
    FAINT = 5  # dead, but not flat: an amplifier's noise, over a dead lead or a silent brain
