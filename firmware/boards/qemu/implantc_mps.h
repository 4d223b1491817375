/* Arm's MPS2 and MPS3 boards as QEMU emulates them: start-up, SysTick and semihosting. */
#ifndef IMPLANTC_MPS_H
#define IMPLANTC_MPS_H

#include <stddef.h>
#include <stdint.h>

#define MPS_REGISTER(address) (*(volatile uint32_t *)(address))
#define SYSTICK_CONTROL MPS_REGISTER(0xE000E010u)
#define SYSTICK_RELOAD MPS_REGISTER(0xE000E014u)
#define SYSTICK_VALUE MPS_REGISTER(0xE000E018u)
#define SYSTICK_STOPPED 4u /* on the core's clock */
#define SYSTICK_RUNNING 7u /* and with its interrupt */
#define FAULT_STATUS MPS_REGISTER(0xE000ED28u)
#define FAULT_ADDRESS MPS_REGISTER(0xE000ED34u)
#define MPU_CONTROL MPS_REGISTER(0xE000ED94u)

/* What the core saves of the code that an exception interrupts. */
typedef struct {
    uint32_t r0, r1, r2, r3, r12, lr, pc, psr;
} implantc_frame_t;

/* The ends of the main program's stack, from the linker script. Handlers have their own. */
extern uint32_t implantc_stack_bottom[], implantc_stack_top[];

/* The program defines these three. After a stack overrun, `frame` points outside the stack. */
int main(void);
void implantc_on_tick(const implantc_frame_t *frame);
void implantc_on_fault(const implantc_frame_t *frame);

/* Read QEMU's standard input. Returns fewer bytes only at its end. */
size_t implantc_console_read(void *destination, size_t bytes);
void implantc_console_write(const void *source, size_t bytes);
/* Open a file of the computer's for reading. Returns a negative number if that fails. */
int32_t implantc_file_open(const char *name);
size_t implantc_file_read(int32_t file, void *destination, size_t bytes);
__attribute__((noreturn)) void implantc_exit(int status);

#endif
