#include "icc_history.h"

void icc_history_add(int32_t *table, uint32_t depth, uint32_t width, const int32_t *row,
                     bool restarted) {
    for (uint32_t i = 0; i < depth; i++) {
        const bool takes_new = restarted || i + 1 == depth;
        memcpy(&table[i * width], takes_new ? row : &table[(i + 1) * width], width * sizeof *row);
    }
}
