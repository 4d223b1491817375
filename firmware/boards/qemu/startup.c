/* From reset to main, for all four cores. QEMU loads .data in place and clears the rest of RAM. */
#include "implantc_mps.h"

#define CONFIGURATION MPS_REGISTER(0xE000ED14u)
#define TRAP_UNALIGNED 8u
#define COPROCESSOR_ACCESS MPS_REGISTER(0xE000ED88u)
#define FPU_AND_HELIUM (0xFu << 20)
#define MPU_REGION MPS_REGISTER(0xE000ED98u)
#define MPU_BASE MPS_REGISTER(0xE000ED9Cu)
#define MPU_EXTENT MPS_REGISTER(0xE000EDA0u)
#define MPU_MEMORY_KINDS MPS_REGISTER(0xE000EDC0u)

/* As in link.ld. */
#define FLASH_BITS 24
#define RAM_BITS ((uintptr_t)implantc_ram_bits)
extern char implantc_ram_bits[];
extern uint32_t implantc_flash[], implantc_handler_stack_top[];

void implantc_reset(void);
void implantc_start(void);

/* Allow access to 2^bits bytes. Anything that no region allows is a fault. */
static void allow(uint32_t region, const void *start, uint32_t bits, int writable) {
    const uint32_t base = (uintptr_t)start;
    MPU_REGION = region;
#if __ARM_ARCH >= 8
    MPU_MEMORY_KINDS = 0x44;                /* kind 0 is normal memory */
    MPU_BASE = base | (writable ? 1u : 4u); /* never executed, or read-only */
    MPU_EXTENT = (base + (1u << bits) - 32) | 1;
#else
    const uint32_t normal = 1u << 19, read_only = 6u << 24, data = 1u << 28 | 3u << 24;
    MPU_BASE = base;
    MPU_EXTENT = (writable ? data : read_only) | normal | (bits - 1) << 1 | 1;
#endif
}

void implantc_start(void) {
#if defined(__ARM_ARCH_6M__)
    /* QEMU has no board of this kind with an M0+, so an M3 is made as strict as one. */
    CONFIGURATION |= TRAP_UNALIGNED;
#elif defined(__ARM_FP) || defined(__ARM_FEATURE_MVE)
    COPROCESSOR_ACCESS = FPU_AND_HELIUM;
#endif
    allow(0, implantc_flash, FLASH_BITS, 0);
    allow(1, implantc_stack_bottom, RAM_BITS, 1);
    MPU_CONTROL = 1;
    __asm__ volatile("dsb\n isb" ::: "memory");
    implantc_exit(main());
}

/* The program runs on the process stack, so that a handler still works after it overruns. */
__attribute__((naked)) void implantc_reset(void) {
    __asm__ volatile("ldr r0, =implantc_stack_top\n"
                     "msr psp, r0\n"
                     "movs r0, #2\n"
                     "msr control, r0\n"
                     "isb\n"
                     "bl implantc_start\n"
                     ".ltorg");
}

#define CALL_WITH_FRAME(function)                                                                  \
    __asm__ volatile("mrs r0, psp\n ldr r1, =" #function "\n bx r1\n .ltorg")

__attribute__((naked)) static void fault(void) {
    CALL_WITH_FRAME(implantc_on_fault);
}

__attribute__((naked)) static void tick(void) {
    CALL_WITH_FRAME(implantc_on_tick);
}

static const struct {
    uint32_t *stack;
    void (*handlers[15])(void);
} vectors __attribute__((section(".vectors"), used)) = {
    implantc_handler_stack_top,
    {implantc_reset, fault, fault, fault, fault, fault, fault, fault, fault, fault, fault, fault,
     fault, fault, tick},
};
