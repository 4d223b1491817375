/* The harness on this computer, in a process of its own, so that a crash can't reach Python's. */
#define _XOPEN_SOURCE 700

#include <execinfo.h>
#include <signal.h>
#include <stdio.h>
#include <sys/time.h>
#include <unistd.h>

#include "implantc_harness.h"

#define TICKS_A_SECOND 10
#define MOST_FRAMES 16
/* A bad access this near the top of the stack, and below it, is taken for an overrun. */
#define STACK_REACH (64u << 20)

void implantc_run_host(uint32_t most_seconds);

static FILE *replies;
static uintptr_t stack_top;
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

static uint64_t cause_of(int number, uintptr_t address) {
    switch (number) {
    case SIGVTALRM:
        return FAULT_HANG;
    case SIGILL:
    case SIGTRAP:
        return FAULT_INSTRUCTION;
    case SIGFPE:
        return FAULT_DIVISION;
    case SIGABRT:
        return FAULT_ABORT;
    default:
        return stack_top - address < STACK_REACH ? FAULT_STACK : FAULT_ACCESS;
    }
}

static void on_signal(int number, siginfo_t *info, void *context) {
    (void)context;
    if (number == SIGVTALRM && (uint32_t)++ticks <= most_ticks) {
        return;
    }
    const uintptr_t address = (uintptr_t)info->si_addr;
    uint64_t fault[2 + MOST_FRAMES] = {cause_of(number, address), address};
    void *frames[MOST_FRAMES];
    const int depth = backtrace(frames, MOST_FRAMES);
    /* The first frame is this handler. The library may be loaded anywhere, so each address is
     * given as its distance from a known function. */
    for (int i = 1; i < depth; i++) {
        fault[1 + i] = (uintptr_t)frames[i] - (uintptr_t)implantc_run_host;
    }
    implantc_reply(REPLY_FAULT, fault, (size_t)(depth > 1 ? 1 + depth : 2) * sizeof fault[0]);
    implantc_flush();
    _exit(1);
}

static void catch_signals(void) {
    static const int numbers[] = {SIGSEGV, SIGBUS, SIGILL, SIGTRAP, SIGFPE, SIGABRT, SIGVTALRM};
    static char handler_memory[1 << 17];
    const stack_t handler_stack = {.ss_sp = handler_memory, .ss_size = sizeof handler_memory};
    struct sigaction action = {.sa_flags = SA_SIGINFO | SA_ONSTACK | SA_RESTART};
    action.sa_sigaction = on_signal;
    (void)sigfillset(&action.sa_mask);
    (void)sigaltstack(&handler_stack, NULL);
    for (size_t i = 0; i < sizeof numbers / sizeof numbers[0]; i++) {
        (void)sigaction(numbers[i], &action, NULL);
    }
    /* Ctrl-C reaches Python too, which then ends this process. */
    (void)signal(SIGINT, SIG_IGN);

    /* The first backtrace loads a library, which a handler must not do. */
    void *frame;
    (void)backtrace(&frame, 1);

    const struct timeval tick = {.tv_usec = 1000000 / TICKS_A_SECOND};
    const struct itimerval timer = {.it_interval = tick, .it_value = tick};
    (void)setitimer(ITIMER_VIRTUAL, &timer, NULL);
}

/* `most_seconds` is the processor time after which a call counts as hung. */
void implantc_run_host(uint32_t most_seconds) {
    static char request_buffer[1 << 16], reply_buffer[1 << 16];
    stack_top = (uintptr_t)&most_seconds;
    most_ticks = most_seconds * TICKS_A_SECOND;
    /* A printf that someone adds to the bundle goes to standard error, clear of the replies.
     * It is not buffered, since this process may be killed as soon as a reply has been read. */
    replies = fdopen(dup(STDOUT_FILENO), "wb");
    (void)dup2(STDERR_FILENO, STDOUT_FILENO);
    (void)setvbuf(stdout, NULL, _IONBF, 0);
    (void)setvbuf(stdin, request_buffer, _IOFBF, sizeof request_buffer);
    (void)setvbuf(replies, reply_buffer, _IOFBF, sizeof reply_buffer);
    catch_signals();
    implantc_serve();
}
