/* Needs the board's symbols: implantc_boot, implantc_flash, implantc_ram and implantc_ram_bits.
 * The stack lies at the very start of RAM, so that an overrun leaves the memory and faults. */
ENTRY(implantc_reset)

SECTIONS
{
    .vectors implantc_boot : { KEEP(*(.vectors)) }
    .text implantc_flash : { *(.text .text.*) }
    .rodata : { *(.rodata .rodata.*) }
    ASSERT(. <= implantc_flash + 16M, "too large for the board's flash")

    implantc_stack_bottom = implantc_ram;
    implantc_stack_top = implantc_ram + 128K;
    implantc_handler_stack_top = implantc_ram + 132K;
    . = implantc_ram + 132K;
    .data . : { *(.data .data.*) }
    .bss : { *(.bss .bss.* COMMON) }
    ASSERT(. <= implantc_ram + (1 << implantc_ram_bits), "too large for the board's RAM")

    /DISCARD/ : { *(.ARM.exidx* .ARM.extab*) }
}
