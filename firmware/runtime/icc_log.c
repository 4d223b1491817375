#include "icc_log.h"

/* That of the label's event, if one is going on, or else the next in the ring. */
static icc_log_entry_t *entry_for(const icc_log_ring_t *ring, uint32_t label) {
    for (uint32_t i = 0; i < ring->size; i++) {
        const int32_t state = (int32_t)ring->entries[i].state;
        const bool going_on = state == ICC_EVENT_BEGAN || state == ICC_EVENT_ONGOING;
        if (going_on && ring->entries[i].label == label) {
            return &ring->entries[i];
        }
    }
    const uint32_t place = *ring->written % ring->size;
    *ring->written += 1u;
    return &ring->entries[place];
}

void icc_log_note(const icc_log_ring_t *ring, const icc_event_t *events, uint32_t first_label,
                  uint32_t count) {
    for (uint32_t i = 0; i < count; i++) {
        const icc_event_t *event = &events[i];
        if (event->state != ICC_EVENT_NONE) {
            icc_log_entry_t *entry = entry_for(ring, first_label + i);
            entry->onset_frame = event->onset_frame;
            entry->frames = (event->frames < UINT32_MAX) ? (uint32_t)event->frames : UINT32_MAX;
            entry->label = (uint16_t)(first_label + i);
            entry->level = (uint8_t)event->level;
            entry->state = (uint8_t)event->state;
        }
    }
}
