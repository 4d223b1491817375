/* Counts instructions and cycles from Unicorn's hooks. cffi reads this, so it has no macros. */

/* A run of instructions that is always executed whole. Python works out what it costs, once. */
typedef struct {
    uint32_t address;
    uint32_t size;
    uint32_t instructions;
    uint32_t cycles;       /* with no wait or stall, and no conditional branch taken */
    uint32_t taken_cycles; /* more if the branch at its end is taken */
    uint32_t stalls;
    uint32_t entry_stalls; /* more if a branch leads here */
    uint32_t function;
    uint32_t stage;     /* 0 unless its function is a stage */
    uint32_t layer;     /* likewise */
    uint32_t stack_dip; /* how far below its starting point it takes the stack */
    bool moves_stack;
    bool may_be_conditional; /* whether any of it might lie within an IT block */
    bool calls;
    bool may_return;
    bool endless; /* a jump to itself, and nothing else */
    uint32_t literal_count;
    const uint32_t *literals; /* the addresses of the constants that it reads from among the code */
} block_t;

typedef struct {
    uint64_t used_at;
    uint32_t line;  /* its number in flash, plus 1; 0 if empty */
    uint32_t words; /* a bit for each word of flash that has been read into it */
} cache_slot_t;

typedef struct {
    uint32_t sets; /* 0 if there is no cache */
    uint32_t ways;
    uint32_t words_shift; /* log2 of the words in a line */
    uint64_t clock;
    cache_slot_t *slots;
    uint32_t *slot_of_line; /* where each line of flash was last put */
} cache_t;

typedef struct {
    uint32_t start;
    uint32_t size;
    const uint8_t *content;
    uint32_t wait_states;
    uint32_t word_shift; /* log2 of the bytes that one read brings */
    bool prefetch;
    cache_t *code_cache;
    cache_t *data_cache; /* may be the same one */
    uint32_t fetched_word;
    uint32_t read_word;
} flash_t;

typedef struct {
    uint32_t return_address;
    uint32_t stage;
    uint32_t layer;
} call_t;

typedef struct {
    uint64_t instructions;
    uint64_t zero_wait_cycles;
    uint64_t stall_cycles;
    uint64_t wait_cycles;
} totals_t;

/* From STEPPING, one block runs, and then the mode is PAUSED. */
enum { RUNNING, STEPPING, STEPPED, PAUSED, ENDLESS, OUT_OF_TIME, OUT_OF_STACK, UNDESCRIBED };

typedef struct {
    int (*read_register)(void *engine, int name, void *value);
    int (*write_register)(void *engine, int name, const void *value);
    int (*start)(void *engine, uint64_t from, uint64_t to, uint64_t timeout, size_t count);
    int (*stop)(void *engine);
    bool (*describe)(block_t *block); /* given its address and size */
    int call_registers[6]; /* Unicorn's numbers for r0 to r3, the stack pointer and the link */
    int stack_register;
    int status_register;
    int program_counter;

    uint32_t code_range_count;
    const uint32_t *code_ranges; /* a start and an end for each run of pages that holds code */

    block_t *blocks; /* a hash table */
    uint32_t block_mask;
    uint32_t block_count;
    const block_t *previous;
    flash_t flash;

    call_t calls[64];
    uint32_t depth;
    uint32_t stage;
    uint32_t layer;

    totals_t *totals;
    uint64_t *function_cycles;
    uint64_t *stage_cycles;
    uint64_t *layer_cycles;

    block_t nowhere; /* what precedes the first block of a call */
    uint32_t stopped_at;
    uint32_t result;            /* r0 */
    uint64_t most_instructions; /* for one run */
    uint64_t instruction_limit;
    uint32_t stack_limit;
    uint32_t lowest_stack;
    int mode;
} monitor_t;

/* A part of flash that holds only constants, whose reads come to `on_flash_read`. */
typedef struct {
    monitor_t *monitor;
    uint32_t offset;
} constants_t;

/* Unicorn's uc_tlb_entry. */
typedef struct {
    uint64_t address;
    int permissions;
} page_t;

/* These two return Unicorn's status. They spare Python many slow calls of its own. */
int run(void *engine, monitor_t *monitor, uint32_t from, uint32_t to);
/* `registers` are in the order of `call_registers`. */
int call(void *engine, monitor_t *monitor, uint32_t function, const uint32_t *registers);

void on_block(void *engine, uint64_t address, uint32_t size, monitor_t *monitor);
uint64_t on_flash_read(void *engine, uint64_t offset, unsigned size, const constants_t *part);
bool on_page(void *engine, uint64_t address, int access, page_t *page, const monitor_t *monitor);
void undo_rewind(void *engine, const monitor_t *monitor);
