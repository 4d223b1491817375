#include <stdbool.h>
#include <stdint.h>
#include <string.h>

#include "monitor.h"

#define MOST_CALLS (sizeof((monitor_t *)0)->calls / sizeof(call_t))

#define IT_BITS 0x0600FC00u

/* Unicorn's permissions, and its number for one kind of access. */
enum { READ = 1, WRITE = 2, EXECUTE = 4 };
enum { FETCH = 18 };

/* The slot that holds a line. If none does, the least recently used of its set is emptied. */
static inline cache_slot_t *slot_for(cache_t *cache, uint32_t line) {
    cache_slot_t *slot = &cache->slots[cache->slot_of_line[line]];
    if (slot->line != line + 1) {
        cache_slot_t *set = &cache->slots[line % cache->sets * cache->ways];
        slot = set;
        for (uint32_t way = 1; way < cache->ways; way++) {
            slot = set[way].used_at < slot->used_at ? &set[way] : slot;
        }
        slot->line = line + 1;
        slot->words = 0;
        cache->slot_of_line[line] = (uint32_t)(slot - cache->slots);
    }
    slot->used_at = ++cache->clock;
    return slot;
}

/* Whether the cache held this word of flash, as it does afterwards. */
static inline bool hit(cache_t *cache, uint32_t word) {
    if (cache->sets == 0) {
        return false;
    }
    cache_slot_t *slot = slot_for(cache, word >> cache->words_shift);
    const uint32_t bit = 1u << (word & ((1u << cache->words_shift) - 1));
    const bool held = slot->words & bit;
    slot->words |= bit;
    return held;
}

static inline uint32_t data_waits(flash_t *flash, uint32_t offset) {
    const uint32_t word = offset >> flash->word_shift;
    if (flash->data_cache->sets != 0 && word == flash->read_word) {
        return 0;
    }
    flash->read_word = word;
    return hit(flash->data_cache, word) ? 0 : flash->wait_states;
}

static inline uint32_t fetch_waits(flash_t *flash, const block_t *block, bool jumped) {
    const uint32_t offset = block->address - flash->start;
    const uint32_t first = offset >> flash->word_shift;
    const uint32_t last = (offset + block->size - 1) >> flash->word_shift;
    uint32_t waits = 0, sequential_misses = 0;
    for (uint32_t word = first + (first == flash->fetched_word); word <= last; word++) {
        if (hit(flash->code_cache, word)) {
            continue;
        }
        if (flash->prefetch && !(jumped && word == first)) {
            sequential_misses++;
        } else {
            waits += flash->wait_states;
        }
    }
    flash->fetched_word = last;
    if (sequential_misses > 0) {
        /* A prefetch runs beside the word before it, which hides that much of the wait. */
        const uint32_t needed = sequential_misses * (flash->wait_states + 1);
        const uint32_t running = (block->cycles + block->stalls) << flash->word_shift;
        const uint32_t hidden = sequential_misses * running / block->size;
        const uint32_t unhidden = needed > hidden ? needed - hidden : 0;
        const uint32_t most = sequential_misses * flash->wait_states;
        waits += unhidden < most ? unhidden : most;
    }
    return waits;
}

static inline void charge(monitor_t *monitor, const block_t *block, uint32_t cycles) {
    monitor->function_cycles[block->function] += cycles;
    monitor->stage_cycles[monitor->stage] += cycles;
    monitor->layer_cycles[monitor->layer] += cycles;
}

static inline const block_t *find_block(monitor_t *monitor, uint32_t address, uint32_t size) {
    for (uint32_t index = address >> 1;; index++) {
        block_t *block = &monitor->blocks[index & monitor->block_mask];
        if (block->address == address && block->size == size) {
            return block;
        }
        if (block->size == 0) {
            block->address = address;
            block->size = size;
            const bool room = ++monitor->block_count < monitor->block_mask;
            return room && monitor->describe(block) ? block : NULL;
        }
    }
}

/* Keeps the stage and the layer that a function works for, however deep it is called. */
static inline void follow_calls(monitor_t *monitor, const block_t *previous, uint32_t address) {
    if (previous->calls) {
        const call_t made = {previous->address + previous->size, monitor->stage, monitor->layer};
        const bool again = monitor->depth > 0 &&
                           monitor->calls[monitor->depth - 1].return_address == made.return_address;
        if (!again && monitor->depth < MOST_CALLS) {
            monitor->calls[monitor->depth++] = made;
        }
    } else if (previous->may_return) {
        /* Some calls never return: a compiler may use one as a long jump. */
        for (uint32_t depth = monitor->depth; depth-- > 0;) {
            if (monitor->calls[depth].return_address == address) {
                monitor->stage = monitor->calls[depth].stage;
                monitor->layer = monitor->calls[depth].layer;
                monitor->depth = depth;
                return;
            }
        }
    }
}

static inline void follow_jump(monitor_t *monitor, const block_t *previous, uint32_t address) {
    monitor->totals->zero_wait_cycles += previous->taken_cycles;
    charge(monitor, previous, previous->taken_cycles);
    follow_calls(monitor, previous, address);
}

static void halt(void *engine, monitor_t *monitor, int mode) {
    monitor->mode = mode;
    monitor->stop(engine);
}

static void watch_stack(void *engine, monitor_t *monitor, const block_t *block) {
    uint32_t pointer;
    monitor->read_register(engine, monitor->stack_register, &pointer);
    pointer -= block->stack_dip;
    if (pointer < monitor->lowest_stack) {
        monitor->lowest_stack = pointer;
    }
    if (pointer < monitor->stack_limit) {
        halt(engine, monitor, OUT_OF_STACK);
    }
}

static bool steps_on(void *engine, monitor_t *monitor) {
    if (monitor->mode == STEPPING) {
        monitor->mode = STEPPED;
        return true;
    }
    halt(engine, monitor, monitor->mode == STEPPED ? PAUSED : monitor->mode);
    return false;
}

void on_block(void *engine, uint64_t address, uint32_t size, monitor_t *monitor) {
    if (size == 0 || (monitor->mode != RUNNING && !steps_on(engine, monitor))) {
        return;
    }
    const block_t *previous = monitor->previous;
    const block_t *block = find_block(monitor, (uint32_t)address, size);
    if (block == NULL) {
        halt(engine, monitor, UNDESCRIBED);
        return;
    }
    totals_t *totals = monitor->totals;
    uint32_t stalls = block->stalls, waits = 0;
    const bool jumped = previous->address + previous->size != block->address;
    if (jumped) {
        follow_jump(monitor, previous, block->address);
        stalls += block->entry_stalls;
    }
    monitor->previous = block;
    monitor->stage = block->stage ? block->stage : monitor->stage;
    monitor->layer = block->layer ? block->layer : monitor->layer;

    flash_t *flash = &monitor->flash;
    if (flash->wait_states > 0 && block->address - flash->start < flash->size) {
        waits = fetch_waits(flash, block, jumped);
        for (uint32_t i = 0; i < block->literal_count; i++) {
            const uint32_t offset = block->literals[i] - flash->start;
            waits += offset < flash->size ? data_waits(flash, offset) : 0;
        }
    }
    totals->instructions += block->instructions;
    totals->zero_wait_cycles += block->cycles;
    totals->stall_cycles += stalls;
    totals->wait_cycles += waits;
    charge(monitor, block, block->cycles + stalls + waits);

    if (block->stack_dip > 0 || previous->moves_stack) {
        watch_stack(engine, monitor, block);
    }
    if (block->endless || totals->instructions > monitor->instruction_limit) {
        halt(engine, monitor, block->endless ? ENDLESS : OUT_OF_TIME);
    }
}

/* Before a hook on a load or a store, Unicorn rewinds the core's state to that instruction. Within
 * an IT block this sets the IT bits, which the running code takes to be zero and never clears, so
 * that the next block would run under a stale condition. Every such hook must call this. */
void undo_rewind(void *engine, const monitor_t *monitor) {
    if (monitor->previous->may_be_conditional) {
        uint32_t status;
        monitor->read_register(engine, monitor->status_register, &status);
        if (status & IT_BITS) {
            status &= ~IT_BITS;
            monitor->write_register(engine, monitor->status_register, &status);
        }
    }
}

uint64_t on_flash_read(void *engine, uint64_t offset, unsigned size, const constants_t *part) {
    monitor_t *monitor = part->monitor;
    undo_rewind(engine, monitor);
    const uint32_t place = part->offset + (uint32_t)offset;
    const uint32_t waits = data_waits(&monitor->flash, place);
    if (waits > 0) {
        monitor->totals->wait_cycles += waits;
        charge(monitor, monitor->previous, waits);
    }
    uint64_t value; /* `content` has 8 bytes to spare at its end */
    memcpy(&value, monitor->flash.content + place, sizeof value);
    return size < sizeof value ? value & ((UINT64_C(1) << 8 * size) - 1) : value;
}

/* Unicorn checks each store to an executable page for self-modifying code, which takes ten times
 * as long as the store. So only the pages that hold code are called executable. */
bool on_page(void *engine, uint64_t address, int access, page_t *page, const monitor_t *monitor) {
    page->address = address;
    page->permissions = READ | WRITE;
    if (access == FETCH) {
        page->permissions |= EXECUTE; /* if it holds no code, the memory map refuses */
        return true;
    }
    undo_rewind(engine, monitor);
    for (uint32_t i = 0; i < monitor->code_range_count; i++) {
        if (address >= monitor->code_ranges[2 * i] && address < monitor->code_ranges[2 * i + 1]) {
            page->permissions |= EXECUTE;
        }
    }
    return true;
}

int run(void *engine, monitor_t *monitor, uint32_t from, uint32_t to) {
    monitor->instruction_limit = monitor->totals->instructions + monitor->most_instructions;
    const int status = monitor->start(engine, from | 1, to, 0, 0);
    monitor->read_register(engine, monitor->program_counter, &monitor->stopped_at);
    monitor->read_register(engine, monitor->call_registers[0], &monitor->result);
    if (monitor->stopped_at == to || monitor->mode == PAUSED) {
        /* The jump that led here belongs to this run, and not to the next. */
        const block_t *last = monitor->previous;
        if (last->address + last->size != monitor->stopped_at) {
            follow_jump(monitor, last, monitor->stopped_at);
        }
        monitor->previous = &monitor->nowhere;
    }
    return status;
}

int call(void *engine, monitor_t *monitor, uint32_t function, const uint32_t *registers) {
    for (int i = 0; i < 6; i++) {
        monitor->write_register(engine, monitor->call_registers[i], &registers[i]);
    }
    monitor->depth = monitor->stage = monitor->layer = 0;
    return run(engine, monitor, function, registers[5] & ~1u);
}
