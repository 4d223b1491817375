/* Plays a case through the bundle's C, and compares each result with the Python reference's. */
#include "icc.h"
#include "implantc_layout.h"
#include "implantc_vectors.h"

/* The longest push. Pushes take every length up to it in turn, which must change no result. */
#define MOST_BLOCK_FRAMES 37

typedef enum {
    STEP_END,  /* argument: the windows that there should have been */
    STEP_PUSH, /* argument: the frames to take from samples.bin */
    STEP_GAP,  /* argument: the frames lost */
    STEP_SEIZURE_END,
    STEP_ENROLL, /* argument: the class */
    STEP_ENROLL_RESET,
    STEP_SAVE,    /* argument: the bytes that follow, which it should save */
    STEP_RESTORE, /* argument: the bytes that follow, to restore */
    STEP_SELF_TEST
} step_kind_t;

typedef struct {
    uint32_t kind;
    uint32_t argument;
    uint32_t status; /* that the call should return, if it returns one */
} step_t;

/* An array of integers in a result. The bundle may lay its result out in another way. */
typedef struct {
    const char *stage;
    const char *member; /* of an event, or else "" */
    size_t offset, bytes_in_bundle;
    size_t expected_offset, count, stride, width;
    bool is_signed;
} field_t;

#define FIELD(stage, member, within, ...)                                                          \
    {#stage, member, offsetof(icc_result_t, stage) + within, sizeof detector.result.stage,         \
     __VA_ARGS__},

static icc_t detector;
static const field_t fields[] = {IMPLANTC_FIELDS};
static uint8_t expected[IMPLANTC_RESULT_BYTES];
static uint8_t blob[IMPLANTC_SAVE_BYTES + 1], saved[IMPLANTC_SAVE_BYTES + 1];
static uint32_t windows; /* that were as expected */

static void print(const char *text) {
    while (*text != '\0') {
        vectors_print(*text++);
    }
}

static void print_number(const char *before, uint64_t value, bool is_signed) {
    char digits[21] = {0};
    char *first = &digits[sizeof digits - 1];
    print(before);
    if (is_signed && value >> 63) {
        print("-");
        value = 0 - value;
    }
    do {
        *--first = (char)('0' + value % 10);
        value /= 10;
    } while (value > 0);
    print(first);
}

static bool fail(const char *reason) {
    print_number("FAILED at window ", windows, false);
    print(": ");
    print(reason);
    print("\n");
    return false;
}

static bool read_whole(vectors_file_t file, void *destination, size_t bytes) {
    return vectors_read(file, destination, bytes) ||
           fail("a file of this case is missing or cut short; write the suite again.");
}

static uint64_t element(const field_t *field, const uint8_t *first, size_t index) {
    const uint8_t *bytes = &first[index * field->stride];
    uint64_t value = field->is_signed && bytes[field->width - 1] >= 0x80 ? UINT64_MAX : 0;
    for (size_t i = field->width; i > 0; i--) {
        value = value << 8 | bytes[i - 1];
    }
    return value;
}

static bool check_field(const field_t *field, const icc_result_t *result) {
    for (size_t i = 0; i < field->count; i++) {
        const uint64_t wanted = element(field, &expected[field->expected_offset], i);
        const uint64_t got = element(field, (const uint8_t *)result + field->offset, i);
        if (got != wanted) {
            print_number("FAILED in window ", windows, false);
            print_number(" (ending at frame ", result->end_frame, false);
            print("), at stage '");
            print(field->stage);
            print_number("', element ", i, false);
            print(field->member);
            print_number(": expected ", wanted, field->is_signed);
            print_number(", and the C gives ", got, field->is_signed);
            print(".\n");
            return false;
        }
    }
    return true;
}

/* Fields are in the order of the stages, so the first that differs is the cause. */
static bool check_window(const icc_result_t *result) {
    if (!vectors_read(VECTORS_EXPECTED, expected, sizeof expected)) {
        return fail("stage 'window' gives a window that expected.bin doesn't have.");
    }
    for (size_t i = 0; i < sizeof fields / sizeof fields[0]; i++) {
        if (!check_field(&fields[i], result)) {
            return false;
        }
    }
    windows++;
    return true;
}

static bool drain(void) {
    const icc_result_t *result;
    while ((result = icc_process(&detector)) != NULL) {
        if (!check_window(result)) {
            return false;
        }
    }
    return true;
}

static bool push(size_t frames) {
    static int16_t block[MOST_BLOCK_FRAMES * ICC_CHANNELS];
    static size_t pushes;
    while (frames > 0) {
        size_t count = 1 + pushes++ % MOST_BLOCK_FRAMES;
        count = count < frames ? count : frames;
        count = count < icc_space(&detector) ? count : icc_space(&detector);
        if (!read_whole(VECTORS_SAMPLES, block, count * ICC_CHANNELS * sizeof block[0])) {
            return false;
        }
        if (count == 0 || icc_push(&detector, block, count) != ICC_OK) {
            return fail("the queue takes no samples, although it has been emptied.");
        }
        frames -= count;
        if (!drain()) {
            return false;
        }
    }
    return true;
}

static bool check_status(const char *call, const step_t *step, icc_status_t status) {
    if ((uint32_t)status == step->status) {
        return true;
    }
    print_number("FAILED before window ", windows, false);
    print(", in the call ");
    print(call);
    print_number(": expected the status ", step->status, false);
    print_number(", and the C gives ", (uint32_t)status, false);
    print(".\n");
    return false;
}

static bool read_blob(const step_t *step) {
    return step->argument <= sizeof blob ? read_whole(VECTORS_STEPS, blob, step->argument)
                                         : fail("steps.bin is damaged; write the suite again.");
}

static bool save(const step_t *step) {
    if (!read_blob(step) ||
        !check_status("icc_save", step, icc_save(&detector, saved, IMPLANTC_SAVE_BYTES))) {
        return false;
    }
    for (size_t i = 0; i < step->argument; i++) {
        if (saved[i] != blob[i]) {
            return fail("icc_save gives other bytes than the reference.");
        }
    }
    return true;
}

static bool take(const step_t *step) {
    switch (step->kind) {
    case STEP_PUSH:
        return push(step->argument);
    case STEP_GAP:
        icc_gap(&detector, step->argument);
        return drain(); /* the frames that bridge a gap may complete windows */
    case STEP_SEIZURE_END:
        icc_seizure_end(&detector);
        return true;
    case STEP_ENROLL:
        return check_status("icc_enroll", step, icc_enroll(&detector, step->argument));
    case STEP_ENROLL_RESET:
        return check_status("icc_enroll_reset", step, icc_enroll_reset(&detector));
    case STEP_SAVE:
        return save(step);
    case STEP_RESTORE:
        return read_blob(step) &&
               check_status("icc_restore", step, icc_restore(&detector, blob, step->argument));
    case STEP_SELF_TEST:
        return check_status("icc_self_test", step, icc_self_test(&detector));
    default:
        return fail("steps.bin is damaged; write the suite again.");
    }
}

static bool check_layout(void) {
    if (ICC_CHANNELS != IMPLANTC_CHANNELS) {
        return fail("stage 'window' has another number of channels than the suite.");
    }
    for (const field_t *field = fields; field < &fields[sizeof fields / sizeof *field]; field++) {
        if (field->bytes_in_bundle != field->count * field->stride) {
            print("FAILED before window 0: stage '");
            print(field->stage);
            print("' has another size in this bundle than in the suite.\n");
            return false;
        }
    }
    return true;
}

bool vectors_run(void) {
    step_t step;
    windows = 0;
    if (!check_layout()) {
        return false;
    }
    icc_init(&detector);
    while (read_whole(VECTORS_STEPS, &step, sizeof step)) {
        if (step.kind == STEP_END) {
            if (windows != step.argument) {
                return fail("stage 'window' gives no more windows, but more are expected.");
            }
            print_number("PASSED: every stage is as expected in ", windows, false);
            print(" windows.\n");
            return true;
        }
        if (!take(&step)) {
            break;
        }
    }
    return false;
}

void vectors_report_fault(void) {
    (void)fail("the firmware faulted.");
}
