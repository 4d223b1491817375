/* What can be wrong with one block of one channel. */
#ifndef ICC_FAULT_H
#define ICC_FAULT_H

enum {
    ICC_FAULT_NONE,
    ICC_FAULT_DEAD,
    ICC_FAULT_SATURATED,
    ICC_FAULT_DISCONNECTED,
    ICC_FAULT_LOST, /* over an eighth of it was bridged */
    ICC_FAULT_FAINT /* only an amplifier's noise, over a dead lead or a silent brain */
};

#endif
