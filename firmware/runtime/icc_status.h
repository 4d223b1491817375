/* What a call that can fail returns. */
#ifndef ICC_STATUS_H
#define ICC_STATUS_H

typedef enum {
    ICC_OK = 0,
    ICC_OVERRUN = 1,       /* frames were pushed faster than they were processed, and lost */
    ICC_UNSUPPORTED = 2,   /* this detector has no stage or table that does that */
    ICC_BAD_ARGUMENT = 3,  /* no such class, a value out of range, or too small a buffer */
    ICC_NO_WINDOW = 4,     /* there has been no window to enrol, or it was slept through */
    ICC_FULL = 5,          /* the class can take no more examples */
    ICC_BAD_BLOB = 6,      /* damaged, or saved by another detector; nothing was changed */
    ICC_BAD_CONSTANTS = 7, /* a table in flash, or the settings in RAM, are damaged */
    ICC_BAD_RESULT = 8     /* a known signal gave the wrong result */
} icc_status_t;

#endif
