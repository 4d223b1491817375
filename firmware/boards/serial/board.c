/* Your board's three functions. implantc_board.h says what each must do.
 *
 * This file is yours: `implantc harness` never replaces it. qemu/board.c is a finished example. */
#include "implantc_board.h"

#error "Fill in the three functions of board.c, and remove this line."

uint8_t board_read_byte(void) {
    return 0;
}

void board_write_byte(uint8_t byte) {
    (void)byte;
}

/* On a Cortex-M4, M33 or M55 this is usually DWT->CYCCNT, once your main has set TRCENA in DEMCR
 * and CYCCNTENA in DWT->CTRL. An M0+ has none: use a 32-bit timer on the core's clock. */
uint32_t board_read_cycles(void) {
    return 0;
}
