/* Serves a whole detector. */
#include "icc.h"
#include "implantc_harness.h"

/* As BLOCK_FRAMES in sim/_engines/simulated.py, so that both count the same calls. */
#define BLOCK_FRAMES 32

/* A bundle of format 1 bridges no gaps. */
#ifndef ICC_BRIDGE_FRAMES
#define ICC_BRIDGE_FRAMES 0
#endif

/* Nor has it settings, a log or checkpoints. */
#ifndef ICC_SETTINGS_BYTES
#define ICC_SETTINGS_BYTES 0
#define ICC_LOG_BYTES 0
#define ICC_CHECKPOINT_BYTES 0
#define UPKEEP(call) ICC_UNSUPPORTED
#else
#define UPKEEP(call) (call)
#endif

static icc_t detector;
/* Bytes after a blob are ignored, so the excess needs no room. */
static union {
    uint8_t enrolment[ICC_SAVE_BYTES + 1], settings[ICC_SETTINGS_BYTES + 1], log[ICC_LOG_BYTES + 1];
    uint8_t slots[2][ICC_CHECKPOINT_BYTES + 1];
    int32_t value;
    uint64_t time_ms;
} room;
static uint8_t *const blob = (uint8_t *)&room;
static uint64_t ticks; /* since the last result */

static size_t least(size_t a, size_t b) {
    return a < b ? a : b;
}

static void report_stuck(void) {
    const uint64_t fault[2] = {FAULT_STUCK, 0};
    implantc_reply(REPLY_FAULT, fault, sizeof fault);
    implantc_flush();
}

/* A frame ends at most one window, so more results than frames mean that they would never end. */
static bool process(size_t frames) {
    for (size_t results = 0; results <= frames; results++) {
        implantc_enter();
        const icc_result_t *result = icc_process(&detector);
        ticks += implantc_leave();
        if (result == NULL) {
            return true;
        }
        implantc_reply(REPLY_RESULT, result, sizeof *result);
        implantc_reply(REPLY_TICKS, &ticks, sizeof ticks);
        ticks = 0;
    }
    return false;
}

static void push(size_t frames) {
    static int16_t block[BLOCK_FRAMES * ICC_CHANNELS];
    while (frames > 0) {
        implantc_enter();
        const size_t count = least(least(frames, BLOCK_FRAMES), icc_space(&detector));
        (void)implantc_leave();
        if (!implantc_read(block, count * ICC_CHANNELS * sizeof block[0])) {
            return;
        }
        implantc_enter();
        (void)icc_push(&detector, block, count);
        ticks += implantc_leave();
        if (count == 0 || !process(ICC_QUEUE_FRAMES)) {
            report_stuck();
            return;
        }
        frames -= count;
    }
}

/* The frames that bridge a gap may complete windows. */
static void gap(uint32_t frames) {
    implantc_enter();
    icc_gap(&detector, frames);
    (void)implantc_leave();
    if (!process(ICC_QUEUE_FRAMES + ICC_BRIDGE_FRAMES)) {
        report_stuck();
    }
}

static size_t read_blob(uint8_t *destination, size_t space, size_t bytes) {
    const size_t kept = least(bytes, space);
    (void)implantc_read(destination, kept);
    uint8_t excess;
    while (bytes > kept && implantc_read(&excess, 1)) {
        bytes--;
    }
    return kept;
}

/* Returns a status, or -1 for a call that has none. */
static int32_t call(const implantc_request_t *request, size_t blob_bytes) {
    unsigned slot = 0;
    (void)slot;
    switch (request->kind) {
    case REQUEST_INIT:
        icc_init(&detector);
        return -1;
    case REQUEST_SEIZURE_END:
        icc_seizure_end(&detector);
        return -1;
#ifdef ICC_SLEEP_GROUPS
    case REQUEST_WAKE:
        icc_wake(&detector, request->argument);
        return -1;
#endif
    case REQUEST_ENROLL:
        return (int32_t)icc_enroll(&detector, request->argument);
    case REQUEST_ENROLL_RESET:
        return (int32_t)icc_enroll_reset(&detector);
    case REQUEST_SAVE:
        return (int32_t)icc_save(&detector, blob, ICC_SAVE_BYTES);
    case REQUEST_RESTORE:
        return (int32_t)icc_restore(&detector, blob, blob_bytes);
    case REQUEST_SELF_TEST:
        return (int32_t)icc_self_test(&detector);
    case REQUEST_SET:
        return (int32_t)UPKEEP(icc_set(&detector, (icc_setting_t)request->argument, room.value));
    case REQUEST_SETTINGS_SAVE:
        return (int32_t)UPKEEP(icc_settings_save(&detector, blob, ICC_SETTINGS_BYTES));
    case REQUEST_SETTINGS_RESTORE:
        return (int32_t)UPKEEP(icc_settings_restore(&detector, blob, blob_bytes));
    case REQUEST_LOG_SET_TIME:
        return (int32_t)UPKEEP(icc_log_set_time(&detector, room.time_ms));
    case REQUEST_LOG_READ:
        return (int32_t)UPKEEP(icc_log_read(&detector, blob, ICC_LOG_BYTES));
    case REQUEST_CHECKPOINT:
        return (int32_t)UPKEEP(icc_checkpoint(&detector, blob, ICC_CHECKPOINT_BYTES, &slot));
    case REQUEST_RESUME:
        return (int32_t)UPKEEP(icc_resume(&detector, room.slots[0], room.slots[1], blob_bytes));
    default:
        return -1;
    }
}

/* The size of the blob that a request writes, or -1 if it writes none. */
static int32_t written_bytes(uint32_t kind) {
    switch (kind) {
    case REQUEST_SAVE:
        return ICC_SAVE_BYTES;
    case REQUEST_SETTINGS_SAVE:
        return ICC_SETTINGS_BYTES;
    case REQUEST_LOG_READ:
        return ICC_LOG_BYTES;
    case REQUEST_CHECKPOINT:
        return ICC_CHECKPOINT_BYTES;
    default:
        return -1;
    }
}

static size_t read_payload(const implantc_request_t *request) {
    if (request->kind != REQUEST_RESUME) {
        return read_blob(blob, sizeof room, request->bytes);
    }
    (void)read_blob(room.slots[0], sizeof room.slots[0], request->bytes / 2);
    return read_blob(room.slots[1], sizeof room.slots[1], request->bytes / 2);
}

void implantc_obey(const implantc_request_t *request) {
    if (request->kind == REQUEST_PUSH) {
        push(request->argument);
        return;
    }
    if (request->kind == REQUEST_GAP) {
        gap(request->argument);
        return;
    }
    if (request->kind == REQUEST_RECOUNT) {
        ticks = 0;
        return;
    }
    const size_t blob_bytes = read_payload(request);
    implantc_enter();
    const int32_t status = call(request, blob_bytes);
    (void)implantc_leave();
    if (status >= 0) {
        implantc_reply(REPLY_STATUS, &status, sizeof status);
    }
    const int32_t written = written_bytes(request->kind);
    if (written >= 0) {
        implantc_reply(REPLY_BLOB, blob, status == ICC_OK ? (size_t)written : 0);
    }
}
