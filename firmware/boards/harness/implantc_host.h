/* Between host.c and the part that depends on the system: host_posix.c or host_windows.c. */
#ifndef IMPLANTC_HOST_H
#define IMPLANTC_HOST_H

#include <stdio.h>

#include "implantc_harness.h"

#define TICKS_A_SECOND 10
#define MOST_CALLERS 16

/* `most_seconds` is the processor time after which a call counts as hung. */
void implantc_run_host(uint32_t most_seconds);

/* Count a tick of processor time. Returns whether the running call has had too many. */
bool implantc_out_of_time(void);

/* Report a fault. `callers` are addresses in the running functions, innermost first. */
void implantc_report(uint32_t cause, uintptr_t address, const uintptr_t *callers, size_t count);

/* From the system's file. */

/* Returns standard output as a stream of raw bytes, and sends `stdout` to standard error. */
FILE *implantc_take_output(void);

/* From now on, report a fault or a hang of this thread, and then end the process. */
void implantc_catch_faults(void);

#endif
