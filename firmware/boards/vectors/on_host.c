/* Runs the case in the current folder, on this computer. */
#include <stdio.h>

#include "implantc_vectors.h"

static FILE *files[VECTORS_FILES];

bool vectors_read(vectors_file_t file, void *destination, size_t bytes) {
    return files[file] != NULL && fread(destination, 1, bytes, files[file]) == bytes;
}

void vectors_print(char letter) {
    (void)putchar(letter);
}

int main(void) {
    static const char *const names[] = VECTORS_FILE_NAMES;
    for (int file = 0; file < VECTORS_FILES; file++) {
        files[file] = fopen(names[file], "rb");
    }
    return vectors_run() ? 0 : 1;
}
