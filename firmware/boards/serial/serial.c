/* The harness on a board, at the end of a serial line that may lose or damage bytes.
 *
 * The computer sends a frame, and the board answers it with one. A frame that is sent again gets
 * the same answer again, so the board needs no timer. sim/_board/frames.py is the other end, and
 * docs/board.md has the format. */
#include "icc.h"
#include "icc_crc.h"
#include "implantc_board.h"
#include "implantc_harness.h"
#include "implantc_identity.h"

#define PROTOCOL_VERSION 1
#define MOST_PAYLOAD 512

/* SLIP's framing (RFC 1055). */
enum { END = 0xC0, ESCAPE = 0xDB, ESCAPED_END = 0xDC, ESCAPED_ESCAPE = 0xDD };

enum {
    FRAME_HELLO = 1, /* from the computer: begin a session */
    FRAME_DATA,
    FRAME_WELCOME = 0x81, /* from the board: the version, the identity and the bundle's name */
    FRAME_WANTS_MORE,     /* it has used all that it was sent */
    FRAME_HAS_MORE,       /* it has more to say first */
    FRAME_DAMAGED,
    FRAME_STRANGER /* it knows nothing of this session, as after a reset */
};

typedef struct {
    uint32_t session; /* never 0 */
    uint16_t number;
    uint16_t kind;
} header_t;

typedef struct {
    header_t header;
    uint8_t payload[MOST_PAYLOAD + sizeof(uint32_t)]; /* with room for the CRC after it */
} frame_t;

/* `answer` has the session and the number of the latest frame that was accepted. */
static frame_t received, answer;
static size_t answer_bytes;
static uint8_t input[MOST_PAYLOAD];
static size_t input_bytes, input_used;
static bool greeted; /* a new session has begun, so what is left of the old one is dropped */
static uint32_t entered, idle_cycles;

static void send_escaped(const void *source, size_t bytes) {
    const uint8_t *next = source;
    for (size_t i = 0; i < bytes; i++) {
        if (next[i] == END || next[i] == ESCAPE) {
            board_write_byte(ESCAPE);
            board_write_byte(next[i] == END ? ESCAPED_END : ESCAPED_ESCAPE);
        } else {
            board_write_byte(next[i]);
        }
    }
}

static void send_frame(const void *frame, size_t payload_bytes) {
    const uint32_t crc = icc_crc32(frame, sizeof(header_t) + payload_bytes);
    board_write_byte(END);
    send_escaped(frame, sizeof(header_t) + payload_bytes);
    send_escaped(&crc, sizeof crc);
    board_write_byte(END);
}

static void refuse(uint16_t kind) {
    const header_t header = {received.header.session, received.header.number, kind};
    send_frame(&header, 0);
}

/* Returns the length of the next frame, or more than `received` holds if it is too long. */
static size_t receive_bytes(void) {
    uint8_t *bytes = (uint8_t *)&received;
    size_t length = 0;
    bool escaped = false;
    for (;;) {
        const uint8_t byte = board_read_byte();
        if (byte == END && length > 0) {
            return length;
        }
        if (byte != END && byte != ESCAPE) {
            if (length < sizeof received) {
                bytes[length] = !escaped ? byte : byte == ESCAPED_END ? END : ESCAPE;
            }
            length += length <= sizeof received;
        }
        escaped = byte == ESCAPE;
    }
}

/* Wait for a frame that is whole, and return the length of its payload. */
static size_t receive_frame(void) {
    for (;;) {
        const size_t length = receive_bytes();
        uint32_t crc;
        if (length >= sizeof(header_t) + sizeof crc && length <= sizeof received) {
            const size_t payload_bytes = length - sizeof(header_t) - sizeof crc;
            memcpy(&crc, &received.payload[payload_bytes], sizeof crc);
            if (crc == icc_crc32(&received, length - sizeof crc)) {
                return payload_bytes;
            }
        }
        refuse(FRAME_DAMAGED);
    }
}

/* Wait for the session's next frame, or for a new session. */
static void await_next(void) {
    for (;;) {
        const size_t payload_bytes = receive_frame();
        const header_t *got = &received.header;
        const bool ours = got->session == answer.header.session;
        if (got->kind != FRAME_HELLO && got->kind != FRAME_DATA) {
            continue; /* the line's echo of an answer */
        }
        if (ours && got->number == answer.header.number) {
            send_frame(&answer, answer_bytes);
        } else if (got->kind == FRAME_HELLO ||
                   (ours && got->number == (uint16_t)(answer.header.number + 1))) {
            greeted = got->kind == FRAME_HELLO;
            if (payload_bytes > 0) {
                memcpy(input, received.payload, payload_bytes);
                input_bytes = payload_bytes;
                input_used = 0;
            }
            answer.header = *got;
            answer_bytes = 0;
            return;
        } else {
            refuse(FRAME_STRANGER);
        }
    }
}

static void take_turn(uint16_t kind) {
    answer.header.kind = kind;
    send_frame(&answer, answer_bytes);
    await_next();
}

bool implantc_read(void *destination, size_t bytes) {
    uint8_t *next = destination;
    while (bytes > 0 && !greeted) {
        if (input_used == input_bytes) {
            take_turn(FRAME_WANTS_MORE);
        } else {
            *next++ = input[input_used++];
            bytes--;
        }
    }
    return !greeted;
}

void implantc_write(const void *source, size_t bytes) {
    const uint8_t *next = source;
    while (bytes > 0 && !greeted) {
        if (answer_bytes == MOST_PAYLOAD) {
            take_turn(FRAME_HAS_MORE);
        } else {
            answer.payload[answer_bytes++] = *next++;
            bytes--;
        }
    }
}

/* What is waiting goes with the next read. */
void implantc_flush(void) {
}

uint32_t implantc_stack_used(void) {
    return 0;
}

ICC_NOINLINE void implantc_enter(void) {
    entered = board_read_cycles();
}

ICC_NOINLINE uint64_t implantc_leave(void) {
    const uint32_t cycles = board_read_cycles() - entered;
    return cycles > idle_cycles ? cycles - idle_cycles : 0;
}

/* What counting takes by itself. The first tries may wait for a cache. */
static void measure_idle_cycles(void) {
    uint64_t least = UINT32_MAX;
    idle_cycles = 0;
    for (int i = 0; i < 4; i++) {
        implantc_enter();
        const uint64_t cycles = implantc_leave();
        least = cycles < least ? cycles : least;
    }
    idle_cycles = (uint32_t)least;
}

void implantc_run_board(void) {
    static const uint8_t version = PROTOCOL_VERSION;
    static const char identity[] = IMPLANTC_IDENTITY IMPLANTC_BUNDLE_NAME;
    answer.header.session = 0;
    await_next();
    for (;;) {
        greeted = false;
        input_bytes = input_used = 0;
        measure_idle_cycles();
        implantc_write(&version, sizeof version);
        implantc_write(identity, sizeof identity - 1);
        take_turn(FRAME_WELCOME);
        implantc_serve(); /* until the next session */
    }
}
