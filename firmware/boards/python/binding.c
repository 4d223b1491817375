/* What implantc.sim.Firmware calls. Its names are the same for every bundle, and its types are
 * plain, so that sim/_in_process/binding.py can declare them without reading the bundle's header.
 */
#include "icc.h"

const size_t implantc_detector_bytes = sizeof(icc_t);
const size_t implantc_result_bytes = sizeof(icc_result_t);
const size_t implantc_save_bytes = ICC_SAVE_BYTES;
const size_t implantc_channels = ICC_CHANNELS;

/* Push frames and process them, until all are done or `room` results have been copied out.
 * Returns how many results there are, and takes the frames that it pushed off `*count`. */
size_t implantc_feed(void *detector, const int16_t *frames, size_t *count, void *results,
                     size_t room) {
    size_t found = 0;
    while (found < room) {
        const icc_result_t *result = icc_process(detector);
        if (result != NULL) {
            memcpy((uint8_t *)results + found++ * sizeof *result, result, sizeof *result);
            continue;
        }
        const size_t space = icc_space(detector);
        const size_t taken = *count < space ? *count : space;
        if (taken == 0) {
            break;
        }
        (void)icc_push(detector, frames, taken);
        frames += taken * ICC_CHANNELS;
        *count -= taken;
    }
    return found;
}

void implantc_init(void *detector) {
    icc_init(detector);
}

void implantc_gap(void *detector, uint32_t frames) {
    icc_gap(detector, frames);
}

/* The call came with this macro: a bundle of format 1 has neither. */
#ifdef ICC_BRIDGE_FRAMES
uint64_t implantc_silent_frames(void *detector) {
    return icc_silent_frames(detector);
}
#endif

void implantc_seizure_end(void *detector) {
    icc_seizure_end(detector);
}

/* A status is an enum, whose size is the compiler's choice. */

int implantc_enroll(void *detector, unsigned class_index) {
    return (int)icc_enroll(detector, class_index);
}

int implantc_enroll_reset(void *detector) {
    return (int)icc_enroll_reset(detector);
}

int implantc_save(void *detector, uint8_t *blob, size_t bytes) {
    return (int)icc_save(detector, blob, bytes);
}

int implantc_restore(void *detector, const uint8_t *blob, size_t bytes) {
    return (int)icc_restore(detector, blob, bytes);
}

int implantc_self_test(void *detector) {
    return (int)icc_self_test(detector);
}

bool implantc_constants_intact(void) {
    return icc_constants_intact();
}

#ifdef ICC_SLEEP_GROUPS
void implantc_wake(void *detector, uint32_t windows) {
    icc_wake(detector, windows);
}
#endif

/* A bundle of format 1 has none of these. */
#ifdef ICC_SETTINGS_BYTES
int implantc_set(void *detector, unsigned setting, int32_t value) {
    return (int)icc_set(detector, (icc_setting_t)setting, value);
}

int implantc_get(void *detector, unsigned setting, int32_t *value) {
    return (int)icc_get(detector, (icc_setting_t)setting, value);
}

int implantc_settings_save(void *detector, uint8_t *blob, size_t bytes) {
    return (int)icc_settings_save(detector, blob, bytes);
}

int implantc_settings_restore(void *detector, const uint8_t *blob, size_t bytes) {
    return (int)icc_settings_restore(detector, blob, bytes);
}

unsigned implantc_unsaved(void *detector) {
    return icc_unsaved(detector);
}

void implantc_mark_saved(void *detector, unsigned parts) {
    icc_mark_saved(detector, parts);
}

int implantc_log_set_time(void *detector, uint64_t time_ms) {
    return (int)icc_log_set_time(detector, time_ms);
}

int implantc_log_read(void *detector, uint8_t *blob, size_t bytes) {
    return (int)icc_log_read(detector, blob, bytes);
}

int implantc_checkpoint(void *detector, uint8_t *blob, size_t bytes, unsigned *slot) {
    return (int)icc_checkpoint(detector, blob, bytes, slot);
}

int implantc_resume(void *detector, const uint8_t *slots, size_t bytes) {
    return (int)icc_resume(detector, slots, &slots[bytes / 2], bytes / 2);
}
#endif
