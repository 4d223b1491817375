#include "implantc_mps.h"

enum { SYS_OPEN = 0x01, SYS_WRITE = 0x05, SYS_READ = 0x06, SYS_EXIT_EXTENDED = 0x20 };
enum { MODE_READ = 1, MODE_WRITE = 5 };
#define APPLICATION_EXIT 0x20026u

static uint32_t ask_host(uint32_t operation, uint32_t first, uint32_t second, uint32_t third) {
    const uint32_t arguments[3] = {first, second, third};
    register uint32_t r0 __asm__("r0") = operation;
    register const uint32_t *r1 __asm__("r1") = arguments;
    __asm__ volatile("bkpt 0xab" : "+r"(r0) : "r"(r1) : "memory");
    return r0;
}

static uint32_t console(uint32_t *handle, uint32_t mode) {
    if (*handle == 0) {
        *handle = ask_host(SYS_OPEN, (uintptr_t)":tt", mode, 3);
    }
    return *handle;
}

/* A pipe may move less than it is asked to. The host answers with how much is left. */
static size_t transfer(uint32_t operation, uint32_t handle, uintptr_t address, size_t bytes) {
    size_t left = bytes;
    while (left > 0) {
        const size_t remaining = ask_host(operation, handle, address + (bytes - left), left);
        if (remaining >= left) {
            break;
        }
        left = remaining;
    }
    return bytes - left;
}

size_t implantc_console_read(void *destination, size_t bytes) {
    static uint32_t handle;
    return transfer(SYS_READ, console(&handle, MODE_READ), (uintptr_t)destination, bytes);
}

void implantc_console_write(const void *source, size_t bytes) {
    static uint32_t handle;
    (void)transfer(SYS_WRITE, console(&handle, MODE_WRITE), (uintptr_t)source, bytes);
}

int32_t implantc_file_open(const char *name) {
    uint32_t length = 0;
    while (((const volatile char *)name)[length] != '\0') { /* volatile, or it becomes strlen */
        length++;
    }
    return (int32_t)ask_host(SYS_OPEN, (uintptr_t)name, MODE_READ, length);
}

size_t implantc_file_read(int32_t file, void *destination, size_t bytes) {
    return transfer(SYS_READ, (uint32_t)file, (uintptr_t)destination, bytes);
}

void implantc_exit(int status) {
    for (;;) {
        (void)ask_host(SYS_EXIT_EXTENDED, APPLICATION_EXIT, (uint32_t)status, 0);
    }
}
