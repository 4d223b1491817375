/* Runs are known by the rank of their second sample, and the samples near any one have a range of
 * ranks. Each run is compared with a column of 32 others at once: three sets of bits say which of
 * them are near in the first sample, the second and the third. A column need only meet the runs
 * whose second samples are near its own, which for most signals is a sixth of them. */
#include "icc_regularity.h"

#include "icc_fixed.h"

#define COLUMN 32u
/* Tables are filled and cleared this many words at a time. */
#define STRIDE 8u

/* All by rank. `near` and `runs` hold two 16-bit numbers in each word. */
typedef struct {
    uint32_t *near; /* the first rank that is near, and the first after those */
    /* Two words each: the ranks of the samples before and after, with `length` for none; then the
     * matches of the run of two, and of the run of three. */
    uint32_t *runs;
    uint32_t *before; /* the column's runs whose first samples are near this rank */
    uint32_t *after;  /* likewise for their third samples */
    uint32_t length;
} tables_t;

ICC_INLINE uint32_t first(uint32_t both) {
    return both & 0xffffu;
}

ICC_INLINE uint32_t second(uint32_t both) {
    return both >> 16;
}

static ICC_NOINLINE void find_near(const tables_t *tables, const int32_t *samples,
                                   const uint16_t *order, int32_t tolerance) {
    const uint32_t length = tables->length;
    uint32_t *const near = tables->near;
    int32_t *const sorted = (int32_t *)tables->runs; /* borrowed */
    ICC_UNROLLED
    for (uint32_t rank = 0; rank < length; rank++) {
        sorted[rank] = samples[order[rank]];
    }
    sorted[length] = INT32_MAX;
    uint32_t low = 0, high = 0;
    for (uint32_t rank = 0; rank < length; rank++) {
        while (sorted[low] < sorted[rank] - tolerance) {
            low++;
        }
        while (sorted[high] <= sorted[rank] + tolerance) {
            high++;
        }
        near[rank] = low | high << 16;
    }
}

static void find_neighbours(const tables_t *tables, const uint16_t *order) {
    const uint32_t length = tables->length;
    /* Borrows `before`, and perhaps the first word of `after`. */
    uint32_t *const ranks = tables->before;
    ranks[0] = ranks[length + 1] = length;
    ICC_UNROLLED
    for (uint32_t rank = 0; rank < length; rank++) {
        ranks[order[rank] + 1] = rank;
    }
    ICC_UNROLLED
    for (uint32_t rank = 0; rank < length; rank++) {
        tables->runs[2 * rank] = ranks[order[rank]] | ranks[order[rank] + 2] << 16;
        tables->runs[2 * rank + 1] = 0;
    }
}

/* A range of whole strides. */
typedef struct {
    uint32_t *start, *end;
} span_t;

static void clear(span_t span) {
    /* volatile stops the compiler from calling memset, which in small libraries goes by bytes. */
    for (volatile uint32_t *word = span.start; word < span.end; word += STRIDE) {
        word[0] = 0;
        word[1] = 0;
        word[2] = 0;
        word[3] = 0;
        word[4] = 0;
        word[5] = 0;
        word[6] = 0;
        word[7] = 0;
    }
}

/* Turns the places where bits change into the bits themselves. */
static void accumulate(span_t span) {
    uint32_t set = 0;
    /* volatile keeps the loads together, where each takes one cycle. */
    for (volatile uint32_t *word = span.start; word < span.end; word += STRIDE) {
        const uint32_t a = word[0], b = word[1], c = word[2], d = word[3];
        const uint32_t e = word[4], f = word[5], g = word[6], h = word[7];
        word[0] = set ^= a;
        word[1] = set ^= b;
        word[2] = set ^= c;
        word[3] = set ^= d;
        word[4] = set ^= e;
        word[5] = set ^= f;
        word[6] = set ^= g;
        word[7] = set ^= h;
    }
}

/* Fills a table of zeros for one column, and returns the part that it changed. `side` is 0 for
 * the samples before, and 16 for those after. */
static ICC_NOINLINE span_t mark(const tables_t *tables, uint32_t column, uint32_t side,
                                uint32_t *sets) {
    const uint32_t length = tables->length, *const nears = tables->near;
    const uint32_t *run = tables->runs + 2 * column, *const end = tables->runs + 2 * length;
    /* Both ends of a range rise with the rank, so whole words can be compared. */
    uint32_t lowest = UINT32_MAX, highest = 0;
    for (uint32_t bit = 1; bit != 0 && run != end; run += 2, bit <<= 1) {
        const uint32_t neighbour = first(*run >> side);
        if (neighbour < length) {
            const uint32_t near = nears[neighbour];
            sets[first(near)] ^= bit;
            sets[second(near)] ^= bit;
            lowest = near < lowest ? near : lowest;
            highest = near > highest ? near : highest;
        }
    }
    span_t span = {sets, sets};
    if (highest != 0) {
        span.start += first(lowest) / STRIDE * STRIDE;
        span.end += (second(highest) / STRIDE + 1) * STRIDE;
    }
    accumulate(span);
    return span;
}

#if !ICC_DSP
static uint32_t count_bits(uint32_t set) {
    set -= (set >> 1) & 0x55555555u;
    set = (set & 0x33333333u) + ((set >> 2) & 0x33333333u);
    return (((set + (set >> 4)) & 0x0f0f0f0fu) * 0x01010101u) >> 24;
}
#endif

/* Adds to the matches of one or more runs, whose second samples are near those of `members`. */
ICC_INLINE void compare(const uint32_t *before, const uint32_t *after, uint32_t *run,
                        const uint32_t *end, uint32_t members) {
#if ICC_DSP
    /* The bits of a and b are counted as in count_bits, but for the last step. */
    uint32_t a, b, t;
    __asm__ volatile("1:\n"
                     "ldrh %[a], [%[run]]; ldrh %[b], [%[run], #2]\n"
                     "ldr %[a], [%[before], %[a], lsl #2]; ldr %[b], [%[after], %[b], lsl #2]\n"
                     "and %[a], %[a], %[members]; and %[b], %[b], %[a]\n"
                     ".irp x, %[a], %[b]\n"
                     "and %[t], \\x, #0xaaaaaaaa; sub \\x, \\x, %[t], lsr #1\n"
                     "and %[t], \\x, #0xcccccccc; sub \\x, \\x, %[t]; add \\x, \\x, %[t], lsr #2\n"
                     "add \\x, \\x, \\x, lsr #4; and \\x, \\x, #0x0f0f0f0f\n"
                     ".endr\n"
                     "ldr %[t], [%[run], #4]!\n"
                     "usad8 %[b], %[b], %[zero]; usada8 %[t], %[a], %[zero], %[t]; add %[t], %[t], "
                     "%[b], lsl #16\n"
                     "str %[t], [%[run]], #4\n"
                     "cmp %[run], %[end]; bne 1b\n"
                     : [a] "=&r"(a), [b] "=&r"(b), [t] "=&r"(t), [run] "+&r"(run)
                     : [before] "r"(before), [after] "r"(after), [members] "r"(members),
                       [end] "r"(end), [zero] "r"(0)
                     : "cc", "memory");
#else
    for (; run != end; run += 2) {
        const uint32_t pairs = members & before[first(run[0])];
        run[1] += count_bits(pairs) + (count_bits(pairs & after[second(run[0])]) << 16);
    }
#endif
}

/* The column's runs come near in the order of their ranks, and leave in the same order. */
static ICC_NOINLINE void count_column(const tables_t *tables, uint32_t column) {
    const uint32_t *const near = tables->near + column;
    const uint32_t size = tables->length - column < COLUMN ? tables->length - column : COLUMN;
    const uint32_t *const before = tables->before, *const after = tables->after;
    uint32_t *const runs = tables->runs;
    uint32_t joined = 0, left = 0, members = 0, rank = first(near[0]);
    while (left < size) {
        const bool joins = joined < size && first(near[joined]) < second(near[left]);
        const uint32_t stop = joins ? first(near[joined]) : second(near[left]);
        if (rank < stop) {
            compare(before, after, runs + 2 * rank, runs + 2 * stop, members);
        }
        if (joins) {
            members ^= 1u << joined;
            joined++;
        } else {
            members ^= 1u << left;
            left++;
        }
        rank = stop;
    }
}

static icc_regularity_t entropies(const tables_t *tables) {
    const uint32_t length = tables->length, runs = length - 2;
    uint64_t pair_logs = 0, triple_logs = 0;
    uint32_t pairs = 0, triples = 0;
    /* The product of four counts fits in 64 bits, and takes one logarithm. */
    for (uint32_t start = 0; start < length; start += 4) {
        uint64_t pair_product = 1, triple_product = 1;
        for (uint32_t rank = start; rank < start + 4 && rank < length; rank++) {
            const uint32_t matches = tables->runs[2 * rank + 1];
            /* Only a run that would pass an end of the window has no match. */
            if (second(matches) != 0) {
                pair_product *= first(matches);
                triple_product *= second(matches);
                pairs += first(matches) - 1;
                triples += second(matches) - 1;
            } else if (matches != 0) {
                /* Sample entropy leaves out the last pair, which has no third sample. */
                pair_product *= matches;
                pairs -= matches - 1;
            }
        }
        pair_logs += (uint32_t)icc_log2(pair_product);
        triple_logs += (uint32_t)icc_log2(triple_product);
    }
    if (triples == 0) {
        pairs = runs * (runs - 1);
        triples = 2;
    }
    const int32_t pair_mean = (int32_t)(pair_logs / (runs + 1)) - icc_log2(runs + 1);
    const int32_t triple_mean = (int32_t)(triple_logs / runs) - icc_log2(runs);
    const icc_regularity_t result = {icc_to_natural(pair_mean - triple_mean),
                                     icc_to_natural(icc_log2(pairs) - icc_log2(triples))};
    return result;
}

icc_regularity_t icc_regularity(const int32_t *samples, uint32_t length, const uint16_t *order,
                                uint32_t tolerance, uint32_t *work) {
    const uint32_t size = (length / STRIDE + 1) * STRIDE;
    const tables_t tables = {work, work + size, work + 3 * size, work + 4 * size, length};
    find_near(&tables, samples, order, (int32_t)tolerance);
    find_neighbours(&tables, order);
    const span_t both = {tables.before, tables.after + size};
    clear(both);
    for (uint32_t column = 0; column < length; column += COLUMN) {
        const span_t before = mark(&tables, column, 0, tables.before);
        const span_t after = mark(&tables, column, 16, tables.after);
        count_column(&tables, column);
        clear(before);
        clear(after);
    }
    return entropies(&tables);
}
