/* Runs a bundle's C for the `host`, `qemu` and `board` engines: requests in, and replies out.
 *
 * A request is three words (its kind, an argument and a length) and then that many bytes.
 * A reply is two words (its kind and a length) and then that many bytes.
 * sim/_harness/protocol.py is the other end. */
#ifndef IMPLANTC_HARNESS_H
#define IMPLANTC_HARNESS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    REQUEST_FINISH, /* the end of a batch */
    REQUEST_STACK,
    REQUEST_INIT,
    REQUEST_INPUT,
    REQUEST_INVOKE,
    REQUEST_OUTPUT,
    REQUEST_PUSH,
    REQUEST_GAP,
    REQUEST_SEIZURE_END,
    REQUEST_ENROLL,
    REQUEST_ENROLL_RESET,
    REQUEST_SAVE,
    REQUEST_RESTORE,
    REQUEST_SELF_TEST,
    REQUEST_RECOUNT, /* forget the instructions counted so far */
    REQUEST_SET,     /* the argument is the setting, and its bytes are the value */
    REQUEST_SETTINGS_SAVE,
    REQUEST_SETTINGS_RESTORE,
    REQUEST_LOG_SET_TIME,
    REQUEST_LOG_READ,
    REQUEST_CHECKPOINT,
    REQUEST_RESUME, /* its bytes are the two slots, of one length */
    REQUEST_WAKE
};

enum {
    REPLY_FINISHED,
    REPLY_FAULT, /* a cause, an address and then program counters, innermost first: 64 bits each */
    REPLY_STACK,
    REPLY_TICKS,
    REPLY_RESULT,
    REPLY_STATUS,
    REPLY_BLOB
};

enum {
    FAULT_HANG,
    FAULT_ACCESS,
    FAULT_UNALIGNED,
    FAULT_INSTRUCTION,
    FAULT_STACK,
    FAULT_DIVISION,
    FAULT_ABORT,
    FAULT_STUCK /* the detector takes no samples and gives no result */
};

typedef struct {
    uint32_t kind;
    uint32_t argument;
    uint32_t bytes;
} implantc_request_t;

/* Answers requests until there are no more. */
void implantc_serve(void);
void implantc_reply(uint32_t kind, const void *payload, size_t bytes);

/* From the program: network.c or detector.c. It reads the request's bytes itself. */
void implantc_obey(const implantc_request_t *request);

/* From the machine: host.c, qemu.c or serial.c. */
bool implantc_read(void *destination, size_t bytes);
void implantc_write(const void *source, size_t bytes);
void implantc_flush(void);
uint32_t implantc_stack_used(void);
/* These enclose each call of the bundle's code. They catch a hang where the machine can, and
 * where it has a counter of instructions or cycles, give the ticks in between. */
void implantc_enter(void);
uint64_t implantc_leave(void);

#endif
