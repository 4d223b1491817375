/* Lets `implantc replay --engines reference,board` run a bundle on your hardware.
 *
 * Define the three functions below. Set up the clocks and a UART (8 data bits, no parity, one stop
 * bit, no flow control), and then call implantc_run_board. The two ends take turns, so polling
 * will do. Bytes that are lost or damaged are sent again. */
#ifndef IMPLANTC_BOARD_H
#define IMPLANTC_BOARD_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Wait for a byte, for as long as it takes. Clear any error flag that would stop the receiver,
 * such as an overrun: bytes do come while the detector works. Feed a watchdog here. */
uint8_t board_read_byte(void);

/* Send a byte, waiting for room if need be. */
void board_write_byte(uint8_t byte);

/* The core's cycles, counting up and wrapping at 2^32. Return 0 if it has no such counter. */
uint32_t board_read_cycles(void);

/* Answer the computer. It never returns. */
void implantc_run_board(void);

#ifdef __cplusplus
}
#endif

#endif
