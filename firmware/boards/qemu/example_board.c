/* The board that a bundle's example main needs, on QEMU.
 *
 * SysTick interrupts at the sampling rate, as an ADC would. Each interrupt takes one frame of raw
 * int16 samples from QEMU's standard input. Standard output gets a line for each window, with the
 * CRC-32 of its whole result, and one for each event. Define BOARD_CLOCK_HZ when you build it. */
#include "board.h"
#include "icc_crc.h"
#include "implantc_mps.h"

#define MOST_PERIOD (1u << 24)
#define FRAME_CLOCKS (BOARD_CLOCK_HZ / ICC_RATE_HZ)
/* At a very low rate, a frame takes longer than SysTick can count. */
#define TICKS_A_FRAME (FRAME_CLOCKS / MOST_PERIOD + 1)

static volatile bool sampling;
static volatile bool pushed; /* since board_wait last returned */

static void print(const char *text) {
    size_t length = 0;
    while (((const volatile char *)text)[length] != '\0') { /* volatile, or it becomes strlen */
        length++;
    }
    implantc_console_write(text, length);
}

static void print_field(const char *name, uint64_t value) {
    char digits[21];
    char *first = &digits[sizeof digits - 1];
    *first = '\0';
    do {
        *--first = (char)('0' + value % 10);
        value /= 10;
    } while (value > 0);
    print(name);
    print(first);
}

void implantc_on_tick(const implantc_frame_t *interrupted) {
    static uint32_t ticks;
    int16_t frame[ICC_CHANNELS];
    (void)interrupted;
    if (++ticks % TICKS_A_FRAME != 0) {
        return;
    }
    if (implantc_console_read(frame, sizeof frame) == sizeof frame) {
        on_samples(frame, 1);
    } else {
        SYSTICK_CONTROL = SYSTICK_STOPPED;
        sampling = false;
    }
    pushed = true;
}

void implantc_on_fault(const implantc_frame_t *interrupted) {
    (void)interrupted;
    print_field("fault status=", FAULT_STATUS);
    print("\n");
    implantc_exit(1);
}

void board_start_sampling(void) {
    sampling = true;
    SYSTICK_RELOAD = FRAME_CLOCKS / TICKS_A_FRAME - 1;
    SYSTICK_VALUE = 0;
    SYSTICK_CONTROL = SYSTICK_RUNNING;
}

bool board_wait(void) {
    /* An interrupt between the test and the sleep is held back, and so still ends the sleep. */
    __asm__ volatile("cpsid i" ::: "memory");
    if (sampling && !pushed) {
        __asm__ volatile("wfi");
    }
    __asm__ volatile("cpsie i\n isb" ::: "memory");
    pushed = false;
    return sampling;
}

void board_show_window(const icc_result_t *result) {
    print_field("window end_frame=", result->end_frame);
    print_field(" lost_frames=", result->lost_frames);
    print_field(" crc=", icc_crc32(result, sizeof *result));
    print("\n");
}

void board_show_event(const char *label, const icc_event_t *event) {
    print("event label=");
    print(label);
    print_field(" state=", (uint64_t)event->state);
    print_field(" onset_frame=", event->onset_frame);
    print_field(" frames=", event->frames);
    print_field(" level=", (uint64_t)event->level);
    print("\n");
}

void board_show_overruns(uint32_t pushes) {
    print_field("overruns pushes=", pushes);
    print("\n");
}
