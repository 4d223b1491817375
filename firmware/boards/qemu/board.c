/* The three functions and a main, for the first UART of QEMU's mps2-an385 and mps2-an386. */
#include "implantc_board.h"
#include "implantc_mps.h"

#define UART_DATA MPS_REGISTER(0x40004000u)
#define UART_STATE MPS_REGISTER(0x40004004u)
#define UART_CONTROL MPS_REGISTER(0x40004008u)
#define UART_CLEAR_INTERRUPT MPS_REGISTER(0x4000400Cu)
#define UART_DIVIDER MPS_REGISTER(0x40004010u)
#define SENDING 1u /* bits of UART_STATE, and the same in UART_CONTROL */
#define RECEIVED 2u
#define INTERRUPT_ON_RECEIVING 8u
#define UART_INTERRUPT 1u /* its bit in the two registers below */
#define ENABLE_INTERRUPTS MPS_REGISTER(0xE000E100u)
#define CLEAR_PENDING_INTERRUPTS MPS_REGISTER(0xE000E280u)

/* QEMU has no cycle counter, so a timer on the core's clock stands in. It counts down. */
#define TIMER_CONTROL MPS_REGISTER(0x40000000u)
#define TIMER_VALUE MPS_REGISTER(0x40000004u)
#define TIMER_RELOAD MPS_REGISTER(0x40000008u)

#define CLOCK_HZ 25000000u
#define BAUD 115200u

uint8_t board_read_byte(void) {
    while (!(UART_STATE & RECEIVED)) {
        __asm__ volatile("wfi"); /* a pending interrupt ends the sleep, even while it is masked */
        UART_CLEAR_INTERRUPT = RECEIVED;
        CLEAR_PENDING_INTERRUPTS = UART_INTERRUPT;
    }
    return (uint8_t)UART_DATA;
}

void board_write_byte(uint8_t byte) {
    while (UART_STATE & SENDING) {
    }
    UART_DATA = byte;
}

uint32_t board_read_cycles(void) {
    return ~TIMER_VALUE;
}

void implantc_on_tick(const implantc_frame_t *frame) {
    (void)frame;
}

/* As most boards do after a fault, it goes silent. */
void implantc_on_fault(const implantc_frame_t *frame) {
    (void)frame;
    for (;;) {
        __asm__ volatile("wfi");
    }
}

int main(void) {
    __asm__ volatile("cpsid i" ::: "memory");
    MPU_CONTROL = 0; /* the start-up code allows no peripherals */
    __asm__ volatile("dsb\n isb" ::: "memory");
    TIMER_RELOAD = UINT32_MAX;
    TIMER_CONTROL = 1;
    UART_DIVIDER = CLOCK_HZ / BAUD;
    UART_CONTROL = SENDING | RECEIVED | INTERRUPT_ON_RECEIVING;
    ENABLE_INTERRUPTS = UART_INTERRUPT;
    implantc_run_board();
    return 0;
}
