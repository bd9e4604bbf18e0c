# Needs beamrig_config.h, which `beamrig firmware` writes beside this file.
#
#   make host       build/host, the firmware as a program on a pty
#   make qemu       build/qemu.elf, for an emulated Cortex-M3
#   make run-qemu   runs that, and prints its pty
#   make board      build/libbeamrig.a: the core and your board.c, to link with your start-up code

CROSS ?= arm-none-eabi-
CPU ?= -mcpu=cortex-m3 -mthumb
CFLAGS ?= -O2
CROSS_CFLAGS ?= -Os

STRICT = -std=c99 -pedantic -Wall -Wextra -Werror -Wconversion -I. -Icore
BARE = $(STRICT) $(CROSS_CFLAGS) -ffunction-sections -fdata-sections
CORE = $(wildcard core/*.c)
HEADERS = beamrig_config.h $(wildcard core/*.h)

.PHONY: host qemu run-qemu board clean
host: build/host
qemu: build/qemu.elf
board: build/libbeamrig.a

build/host: $(CORE) ports/host/board.c $(HEADERS)
	@mkdir -p $(@D)
	$(CC) $(STRICT) $(CFLAGS) $(filter %.c,$^) -o $@

build/qemu.elf: $(CORE) ports/qemu/board.c ports/qemu/link.ld $(HEADERS)
	@mkdir -p $(@D)
	$(CROSS)gcc -mcpu=cortex-m3 -mthumb $(BARE) -nostartfiles --specs=nano.specs -Wl,--gc-sections \
		-T ports/qemu/link.ld $(filter %.c,$^) -o $@
	$(CROSS)size -A $@

run-qemu: build/qemu.elf
	qemu-system-arm -M mps2-an385 -nodefaults -nic none -display none -serial pty -kernel $<

build/%.o: %.c $(HEADERS)
	@mkdir -p $(@D)
	$(CROSS)gcc $(CPU) $(BARE) -c $< -o $@

build/libbeamrig.a: $(patsubst %.c,build/%.o,$(CORE) board.c)
	$(CROSS)ar rcs $@ $^

clean:
	rm -rf build
