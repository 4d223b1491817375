/* The harness on this computer, in a process of its own, so that a crash can't reach Python's. */
#include <signal.h>

#include "implantc_host.h"

static FILE *replies;
static uint32_t most_ticks;
static volatile sig_atomic_t ticks; /* of processor time, since a call began or ended */

bool implantc_read(void *destination, size_t bytes) {
    ticks = 0;
    return fread(destination, 1, bytes, stdin) == bytes;
}

void implantc_write(const void *source, size_t bytes) {
    (void)fwrite(source, 1, bytes, replies);
}

void implantc_flush(void) {
    (void)fflush(replies);
}

uint32_t implantc_stack_used(void) {
    return 0;
}

void implantc_enter(void) {
    ticks = 0;
}

uint64_t implantc_leave(void) {
    ticks = 0;
    return 0;
}

bool implantc_out_of_time(void) {
    return (uint32_t)++ticks > most_ticks;
}

void implantc_report(uint32_t cause, uintptr_t address, const uintptr_t *callers, size_t count) {
    uint64_t fault[2 + MOST_CALLERS] = {cause, address};
    /* The library may be loaded anywhere, so each is its distance from a known function. */
    for (size_t i = 0; i < count; i++) {
        fault[2 + i] = callers[i] - (uintptr_t)implantc_run_host;
    }
    implantc_reply(REPLY_FAULT, fault, (2 + count) * sizeof fault[0]);
    implantc_flush();
}

void implantc_run_host(uint32_t most_seconds) {
    static char request_buffer[1 << 16], reply_buffer[1 << 16];
    most_ticks = most_seconds * TICKS_A_SECOND;
    /* A printf that someone adds to the bundle goes to standard error, clear of the replies.
     * It is not buffered, since this process may be killed as soon as a reply has been read. */
    replies = implantc_take_output();
    (void)setvbuf(stdout, NULL, _IONBF, 0);
    (void)setvbuf(stdin, request_buffer, _IOFBF, sizeof request_buffer);
    (void)setvbuf(replies, reply_buffer, _IOFBF, sizeof reply_buffer);
    /* Ctrl-C reaches Python too, which then ends this process. */
    (void)signal(SIGINT, SIG_IGN);
    implantc_catch_faults();
    implantc_serve();
}
