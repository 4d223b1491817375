#include "icc_lempel_ziv.h"

#include "icc_fixed.h"

/* Makes state `whole` that of the string so far, which `bit` has just lengthened. The state of
 * each prefix has its length for a number. Returns whether it used the state `spare` too. */
ICC_INLINE bool extend(icc_suffix_state_t *states, uint16_t whole, uint32_t bit, uint16_t spare) {
    const icc_suffix_state_t fresh = {{0, 0}, 0, whole};
    states[whole] = fresh;
    icc_suffix_state_t *suffix = &states[whole - 1];
    /* The start links to itself, which ends both walks. */
    while (suffix->next[bit] == 0) {
        suffix->next[bit] = whole;
        suffix = &states[suffix->link];
    }
    const uint16_t seen = suffix->next[bit];
    if (seen == whole) {
        return false;
    }
    if (states[seen].longest == suffix->longest + 1) {
        states[whole].link = seen;
        return false;
    }
    states[spare].next[0] = states[seen].next[0];
    states[spare].next[1] = states[seen].next[1];
    states[spare].link = states[seen].link;
    states[spare].longest = (uint16_t)(suffix->longest + 1);
    states[seen].link = spare;
    states[whole].link = spare;
    while (suffix->next[bit] == seen) {
        suffix->next[bit] = spare;
        suffix = &states[suffix->link];
    }
    return true;
}

int32_t icc_lempel_ziv(const uint8_t *bits, uint32_t length, icc_suffix_state_t *states) {
    const icc_suffix_state_t start = {{0, 0}, 0, 0};
    states[0] = start;
    uint32_t spare = length + 1, phrases = 0, phrase_length = 0;
    for (uint32_t size = 1; size <= length; size++) {
        spare += extend(states, (uint16_t)size, bits[size - 1], (uint16_t)spare);
        /* A phrase ends when it is longer than the longest suffix that has occurred before. */
        if (++phrase_length > states[states[size].link].longest) {
            phrases++;
            phrase_length = 0;
        }
    }
    phrases += (phrase_length > 0u) ? 1u : 0u;
    return (int32_t)((uint64_t)phrases * (uint32_t)icc_log2(length) / length);
}
