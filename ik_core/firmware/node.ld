/* The build defines FLASH_START. The sizes are the firmware's budget, not any chip's, so linking enforces it. */
MEMORY {
    FLASH (rx) : ORIGIN = FLASH_START, LENGTH = 32K
    RAM (rw) : ORIGIN = 0x20000000, LENGTH = 8K
}
ENTRY(myokin_reset)
SECTIONS {
    .text : { KEEP(*(.vectors)) *(.text*) *(.rodata*) *(.ARM.exidx*) . = ALIGN(4); } > FLASH
    /* First, so that an overflow runs off the start of RAM and faults. */
    .stack (NOLOAD) : { . += 1K; myokin_stack_top = .; } > RAM
    .data : { myokin_data = .; *(.data*) . = ALIGN(4); myokin_data_end = .; } > RAM AT > FLASH
    myokin_data_image = LOADADDR(.data);
    .bss (NOLOAD) : { myokin_bss = .; *(.bss*) *(COMMON) myokin_bss_end = .; } > RAM
}
