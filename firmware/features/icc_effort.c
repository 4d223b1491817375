/* Each pair keeps a list of its places, so a substitution touches only what it changes. A list is
 * made in one step and can then only shrink. Its count is therefore left as an upper bound, and
 * corrected only when it looks the highest. */
#include "icc_effort.h"

#include "icc_fixed.h"

typedef icc_effort_cell_t cell_t;

typedef struct {
    cell_t *cells;
    uint32_t length;
    uint32_t block_bits; /* a block is about the square root of the length */
} string_t;

/* Lists are built from their ends. `slot` is where the pair's first place is kept. */
ICC_INLINE void enlist(string_t string, uint32_t place, uint32_t slot) {
    cell_t *const cells = string.cells;
    const uint16_t later = cells[slot].head;
    const uint16_t count = (uint16_t)(cells[later].count + 1);
    cells[slot].head = (uint16_t)place;
    cells[later].earlier = (uint16_t)place;
    cells[later].count = 0;
    cells[place].earlier = 0;
    cells[place].later = later;
    cells[place].count = count;
}

ICC_INLINE void raise_bound(string_t string, uint32_t place) {
    cell_t *const block = &string.cells[place >> string.block_bits];
    if (string.cells[place].count > block->bound) {
        block->bound = string.cells[place].count;
    }
}

/* Ends the building of lists, and leaves their slots empty. */
static void publish(string_t string, uint32_t slots) {
    for (uint32_t slot = 0; slot < slots; slot++) {
        const uint32_t place = string.cells[slot].head;
        if (place != 0) {
            raise_bound(string, place);
            string.cells[slot].head = 0;
        }
    }
}

ICC_INLINE void delist(string_t string, uint32_t place) {
    cell_t *const cells = string.cells;
    const uint16_t earlier = cells[place].earlier, later = cells[place].later;
    cells[later].earlier = earlier;
    if (earlier != 0) {
        cells[earlier].later = later;
        return;
    }
    if (later != 0) {
        /* In a run of one symbol, the pair that it overlapped may count in its stead. */
        cells[later].count = (uint16_t)(cells[place].count - (later != cells[place].next));
        raise_bound(string, later);
    }
    cells[place].count = 0;
}

static uint32_t true_count(const cell_t *cells, uint32_t place) {
    uint32_t count = 0, taken = 0;
    for (; place != 0; place = cells[place].later) {
        if (place != taken) {
            taken = cells[place].next;
            count++;
        }
    }
    return count;
}

/* The first of the blocks with the highest bound. */
static cell_t *likeliest_block(string_t string) {
    cell_t *block = string.cells;
    uint32_t most = 0;
    ICC_UNROLLED
    for (uint32_t i = 0; i <= string.length >> string.block_bits; i++) {
        if (ICC_SELDOM(string.cells[i].bound > most)) {
            block = &string.cells[i];
            most = block->bound;
        }
    }
    return block;
}

/* The first place in a block where a pair has as many as its bound. If none has, that is lowered,
 * and the result is 0. */
static ICC_NOINLINE uint32_t search_block(string_t string, cell_t *block) {
    cell_t *const cells = string.cells;
    const uint32_t start = (uint32_t)(block - cells) << string.block_bits;
    const uint32_t next_start = start + (1u << string.block_bits);
    const cell_t *const end = &cells[next_start < string.length ? next_start : string.length];
    /* Counts of 1 don't matter. */
    uint16_t bound = 1;
    for (cell_t *cell = &cells[start]; cell != end; cell++) {
        if (ICC_SELDOM(cell->count > bound)) {
            if (cell->count == block->bound) {
                cell->count = (uint16_t)true_count(cells, (uint32_t)(cell - cells));
                if (cell->count == block->bound) {
                    return (uint32_t)(cell - cells);
                }
            }
            bound = cell->count > bound ? cell->count : bound;
        }
    }
    block->bound = bound;
    return 0;
}

/* The first place of the commonest pair, or 0 if no pair repeats. */
static uint32_t commonest(string_t string) {
    uint32_t place = 0;
    while (place == 0) {
        cell_t *const block = likeliest_block(string);
        if (block->bound < 2) {
            break;
        }
        place = search_block(string, block);
    }
    return place;
}

/* Replaces the pair whose first place this is, and returns how many times. */
static uint32_t substitute(string_t string, uint32_t place, uint16_t symbol) {
    cell_t *const cells = string.cells;
    uint32_t replaced = 0, last = 0;
    cells[place].count = 0;
    for (; place != 0; place = cells[place].later, replaced++) {
        const uint32_t before = cells[place].previous, second = cells[place].next;
        const uint32_t after = cells[second].next;
        if (before != last) {
            delist(string, before);
        }
        if (after != 0) {
            delist(string, second);
        }
        cells[place].symbol = symbol;
        cells[place].next = (uint16_t)after;
        cells[after].previous = (uint16_t)place;
        last = place;
    }
    while (last != 0) {
        const uint32_t before = cells[last].previous, after = cells[last].next;
        const uint32_t earlier = cells[last].earlier;
        if (after != 0) {
            enlist(string, last, 2u * cells[after].symbol);
        }
        if (before != earlier) {
            enlist(string, before, 2u * cells[before].symbol + 1);
        }
        last = earlier;
    }
    publish(string, 2u * symbol + 1);
    return replaced;
}

int32_t icc_effort_to_compress(const uint8_t *bits, uint32_t length, icc_effort_cell_t *cells) {
    const string_t string = {cells, length, icc_bit_length(length) / 2};
    uint32_t ones = 0;
    memset(cells, 0, ICC_EFFORT_CELLS(length) * sizeof *cells);
    for (uint32_t place = length; place > 0; place--) {
        cells[place].symbol = bits[place - 1];
        cells[place].previous = (uint16_t)(place - 1);
        ones += bits[place - 1];
        if (place < length) {
            cells[place].next = (uint16_t)(place + 1);
            enlist(string, place, 2u * bits[place - 1] + bits[place]);
        }
    }
    publish(string, 4);

    uint32_t steps = 0, remaining = length;
    bool constant = ones == 0 || ones == length;
    while (!constant) {
        const uint32_t place = commonest(string);
        if (place == 0) {
            /* No pair will repeat again, and each step shortens the string by one. */
            steps += remaining - 1;
            break;
        }
        const uint32_t replaced = substitute(string, place, (uint16_t)(2 + steps++));
        remaining -= replaced;
        constant = remaining == replaced;
    }
    return (int32_t)((steps << 16) / (length - 1));
}
