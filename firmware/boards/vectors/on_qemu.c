/* Runs the case in QEMU's current folder, whose files it reads by semihosting. */
#include "implantc_mps.h"
#include "implantc_vectors.h"

static int32_t files[VECTORS_FILES];

bool vectors_read(vectors_file_t file, void *destination, size_t bytes) {
    return files[file] >= 0 && implantc_file_read(files[file], destination, bytes) == bytes;
}

void vectors_print(char letter) {
    implantc_console_write(&letter, 1);
}

void implantc_on_tick(const implantc_frame_t *frame) {
    (void)frame;
}

void implantc_on_fault(const implantc_frame_t *frame) {
    (void)frame;
    vectors_report_fault();
    implantc_exit(1);
}

int main(void) {
    static const char *const names[] = VECTORS_FILE_NAMES;
    for (int file = 0; file < VECTORS_FILES; file++) {
        files[file] = implantc_file_open(names[file]);
    }
    return vectors_run() ? 0 : 1;
}
