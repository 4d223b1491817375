/* What the host harness needs of Windows. A fault is reported without its function. */
#include "implantc_host.h"

#ifdef _WIN32

#define WIN32_LEAN_AND_MEAN
#include <fcntl.h>
#include <io.h>
#include <signal.h>
#include <windows.h>

#define TIME_UNITS_A_TICK (10000000u / TICKS_A_SECOND)

static volatile bool stack_overran;

FILE *implantc_take_output(void) {
    const int output = _dup(_fileno(stdout));
    /* As text, these streams would change line ends, and stop at a byte of 26. */
    (void)_setmode(_fileno(stdin), _O_BINARY);
    (void)_setmode(output, _O_BINARY);
    (void)_dup2(_fileno(stderr), _fileno(stdout));
    return _fdopen(output, "wb");
}

static void end_with(uint32_t cause, uintptr_t address) {
    implantc_report(cause, address, NULL, 0);
    (void)TerminateProcess(GetCurrentProcess(), 1);
}

static LONG WINAPI on_exception(EXCEPTION_POINTERS *exception) {
    const EXCEPTION_RECORD *record = exception->ExceptionRecord;
    switch (record->ExceptionCode) {
    case EXCEPTION_ACCESS_VIOLATION:
        end_with(FAULT_ACCESS, record->ExceptionInformation[1]);
        break;
    case EXCEPTION_STACK_OVERFLOW:
        stack_overran = true; /* too little is left to write a report, so the watcher does it */
        Sleep(INFINITE);
        break;
    case EXCEPTION_INT_DIVIDE_BY_ZERO:
    case EXCEPTION_INT_OVERFLOW:
        end_with(FAULT_DIVISION, 0);
        break;
    case EXCEPTION_ILLEGAL_INSTRUCTION:
    case EXCEPTION_PRIV_INSTRUCTION:
    case EXCEPTION_BREAKPOINT:
        end_with(FAULT_INSTRUCTION, 0);
        break;
    default:
        break;
    }
    return EXCEPTION_CONTINUE_SEARCH;
}

static void on_abort(int number) {
    (void)number;
    end_with(FAULT_ABORT, 0);
}

static uint64_t processor_time(void) {
    FILETIME created, ended, kernel, user;
    if (!GetProcessTimes(GetCurrentProcess(), &created, &ended, &kernel, &user)) {
        return 0;
    }
    return (uint64_t)user.dwHighDateTime << 32 | user.dwLowDateTime;
}

/* Windows has no timer of processor time, so a thread looks at it now and then. */
static DWORD WINAPI watch_time(void *unused) {
    uint64_t counted = processor_time();
    (void)unused;
    for (;;) {
        Sleep(1000 / TICKS_A_SECOND);
        if (stack_overran) {
            end_with(FAULT_STACK, 0);
            return 0;
        }
        if (processor_time() >= counted + TIME_UNITS_A_TICK) {
            counted += TIME_UNITS_A_TICK;
            if (implantc_out_of_time()) {
                end_with(FAULT_HANG, 0);
                return 0;
            }
        }
    }
}

void implantc_catch_faults(void) {
    ULONG handler_stack_bytes = 1u << 16;
    (void)SetThreadStackGuarantee(&handler_stack_bytes);
    (void)AddVectoredExceptionHandler(1, on_exception);
    (void)signal(SIGABRT, on_abort);
    (void)CreateThread(NULL, 0, watch_time, NULL, 0, NULL);
}

#endif
