/* What the host harness needs of Linux and macOS. */
#define _XOPEN_SOURCE 700

#include "implantc_host.h"

#ifndef _WIN32

#include <dlfcn.h>
#include <signal.h>
#include <sys/time.h>
#include <unistd.h>

/* A bad access this near the top of the stack, and below it, is taken for an overrun. */
#define STACK_REACH (64u << 20)

typedef struct {
    uintptr_t addresses[MOST_CALLERS];
    size_t count;
} callers_t;

static uintptr_t stack_top;
/* GCC's unwinder, if the system has it. Without it, a fault is reported with no function. */
static int (*unwind)(int (*visit)(void *frame, void *callers), void *callers);
static uintptr_t (*address_in)(void *frame);

FILE *implantc_take_output(void) {
    FILE *output = fdopen(dup(STDOUT_FILENO), "wb");
    (void)dup2(STDERR_FILENO, STDOUT_FILENO);
    return output;
}

static void find_unwinder(void) {
    void *library = dlopen("libgcc_s.so.1", RTLD_NOW);
    if (library != NULL) {
        *(void **)&unwind = dlsym(library, "_Unwind_Backtrace");
        *(void **)&address_in = dlsym(library, "_Unwind_GetIP");
    }
}

/* Returns 0 to go on to the next frame. */
static int note_caller(void *frame, void *list) {
    callers_t *callers = list;
    callers->addresses[callers->count++] = address_in(frame);
    return callers->count == MOST_CALLERS;
}

static uint32_t cause_of(int number, uintptr_t address) {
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

/* Its prefix keeps it out of the list of callers that the user sees. */
static void implantc_on_signal(int number, siginfo_t *info, void *context) {
    (void)context;
    if (number == SIGVTALRM && !implantc_out_of_time()) {
        return;
    }
    const uintptr_t address = (uintptr_t)info->si_addr;
    callers_t callers = {.count = 0};
    if (unwind != NULL && address_in != NULL) {
        (void)unwind(note_caller, &callers);
    }
    implantc_report(cause_of(number, address), address, callers.addresses, callers.count);
    _exit(1);
}

void implantc_catch_faults(void) {
    static const int numbers[] = {SIGSEGV, SIGBUS, SIGILL, SIGTRAP, SIGFPE, SIGABRT, SIGVTALRM};
    static char handler_memory[1 << 17];
    const stack_t handler_stack = {.ss_sp = handler_memory, .ss_size = sizeof handler_memory};
    struct sigaction action = {.sa_flags = SA_SIGINFO | SA_ONSTACK | SA_RESTART};
    stack_top = (uintptr_t)__builtin_frame_address(0);
    find_unwinder();
    action.sa_sigaction = implantc_on_signal;
    (void)sigfillset(&action.sa_mask);
    (void)sigaltstack(&handler_stack, NULL);
    for (size_t i = 0; i < sizeof numbers / sizeof numbers[0]; i++) {
        (void)sigaction(numbers[i], &action, NULL);
    }

    const struct timeval tick = {.tv_usec = 1000000 / TICKS_A_SECOND};
    const struct itimerval timer = {.it_interval = tick, .it_value = tick};
    (void)setitimer(ITIMER_VIRTUAL, &timer, NULL);
}

#endif
