# Builds an export for a Cortex-M4 with a floating-point unit, and runs it on QEMU's model of Arm's MPS2 board.
#
#   roe export runs/burgers --format c --out firmware --points 32,96
#   make -C examples/cortex_m4 EXPORT=$PWD/firmware run
#
# The run reads EXPORT/inputs.bin and writes EXPORT/outputs.bin. Both are rows of little-endian float32.
EXPORT ?= $(error Give the export's folder, as in EXPORT=$$PWD/firmware)
FLASH ?= 128K
RAM ?= 16K

CPU := -mcpu=cortex-m4 -mthumb -mfloat-abi=hard -mfpu=fpv4-sp-d16
CFLAGS := -std=c99 -Wall -Wextra -O2 -ffp-contract=fast -fno-math-errno -ffunction-sections -fdata-sections
LDFLAGS := -nostartfiles --specs=nano.specs -Wl,--gc-sections,--defsym=FLASH_SIZE=$(FLASH),--defsym=RAM_SIZE=$(RAM)

.PHONY: build run

# export.elf is the export alone, with the library routines that it calls. It is linked only to be measured.
build:
	arm-none-eabi-gcc $(CPU) $(CFLAGS) -c "$(EXPORT)/roe.c" -o "$(EXPORT)/roe.o"
	arm-none-eabi-gcc $(CPU) $(CFLAGS) $(LDFLAGS) -T memory.ld -I"$(EXPORT)" main.c board.c "$(EXPORT)/roe.o" -lm \
		-o "$(EXPORT)/roe.elf"
	arm-none-eabi-gcc $(CPU) $(LDFLAGS) -Wl,-e,roe_step_row,-u,roe_init,-u,roe_output_row "$(EXPORT)/roe.o" -lm \
		-o "$(EXPORT)/export.elf"
	arm-none-eabi-size "$(EXPORT)/roe.elf" "$(EXPORT)/export.elf"

# With -icount shift=0 an instruction takes one nanosecond, so the board's timer counts instructions.
run: build
	cd "$(EXPORT)" && qemu-system-arm -machine mps2-an386 -display none -monitor none -serial none \
		-nic user,restrict=on -semihosting -icount shift=0 -kernel roe.elf
