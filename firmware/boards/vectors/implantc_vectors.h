/* Between the runner and the machine that it runs on: on_host.c, on_qemu.c, or one of your own. */
#ifndef IMPLANTC_VECTORS_H
#define IMPLANTC_VECTORS_H

#include <stdbool.h>
#include <stddef.h>

/* The files of a case: steps.bin, samples.bin and expected.bin. */
typedef enum { VECTORS_STEPS, VECTORS_SAMPLES, VECTORS_EXPECTED, VECTORS_FILES } vectors_file_t;
#define VECTORS_FILE_NAMES {"steps.bin", "samples.bin", "expected.bin"}

/* Play one case. Returns whether every stage of every window was as expected. */
bool vectors_run(void);

/* For a fault handler: say in which window the firmware faulted. */
void vectors_report_fault(void);

/* From the machine. Each file is read once, from start to end. */

/* Returns whether the file had that many bytes left. */
bool vectors_read(vectors_file_t file, void *destination, size_t bytes);
void vectors_print(char letter);

#endif
