/* The MPS2 AN385's memory. The stack lies below all else, so that it cannot grow into the data. */
MEMORY
{
    FLASH (rx) : ORIGIN = 0x00000000, LENGTH = 16K
    RAM (rw) : ORIGIN = 0x21000000, LENGTH = 16M
}

ENTRY(on_reset)

SECTIONS
{
    .text : { KEEP(*(.vectors)) *(.text*) *(.rodata*) . = ALIGN(4); } > FLASH
    .stack (NOLOAD) : { . += 640; stack_top = .; } > RAM
    .kept (NOLOAD) : { *(.kept) } > RAM
    .buffers (NOLOAD) : { zero_start = .; *(.bss.buffer_*) . = ALIGN(8); } > RAM
    .bss (NOLOAD) : { *(.bss*) *(COMMON) . = ALIGN(4); zero_end = .; } > RAM
    .data : { data_start = .; *(.data*) . = ALIGN(4); data_end = .; } > RAM AT > FLASH
    data_image = LOADADDR(.data);
    /DISCARD/ : { *(.ARM.exidx*) }
}
