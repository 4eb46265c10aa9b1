# Builds the C library alone: `make -C csrc` gives csrc/build/libsdcam.a.
# Link with -lsdcam -lm -pthread. CC, AR, CFLAGS and BUILD may be set on the command line.
BUILD ?= build
CFLAGS ?= -O3
PREFIX ?= /usr/local

# Fused multiply-adds would make results differ from one processor to the next.
REQUIRED = -std=c11 -fPIC -ffp-contract=off -fno-math-errno -Iinclude -Isrc
WARNINGS = -Wall -Wextra -Wshadow -Wpedantic
LIBRARY = $(BUILD)/libsdcam.a
OBJECTS = $(patsubst src/%.c,$(BUILD)/%.o,$(wildcard src/*.c src/*/*.c))
CHECKS = $(patsubst ../tests/c/%.c,%,$(wildcard ../tests/c/check_*.c))
LINK = $(CC) $(REQUIRED) $(WARNINGS) $(CFLAGS) $(LDFLAGS) $< $(LIBRARY) -lm -pthread -o $@

.PHONY: all check clean install $(CHECKS)
all: $(LIBRARY)

$(LIBRARY): $(OBJECTS)
	$(RM) $@
	$(AR) rcs $@ $^

$(BUILD)/%.o: src/%.c
	@mkdir -p $(@D)
	$(CC) $(REQUIRED) $(WARNINGS) $(CFLAGS) -MMD -MP -c $< -o $@

$(BUILD)/%: examples/%.c $(LIBRARY)
	$(LINK)

$(BUILD)/%: ../tests/c/%.c $(LIBRARY)
	$(LINK)

# RUN names an emulator for a cross build. AVX-512 would hide the AVX2 form of spacetime.
check: $(CHECKS)
	$(if $(RUN),,SDCAM_SIMD=avx2 $(BUILD)/check_spacetime)
$(CHECKS): %: $(BUILD)/%
	$(RUN) $<

install: $(LIBRARY)
	install -D -m 644 $(LIBRARY) $(DESTDIR)$(PREFIX)/lib/libsdcam.a
	install -D -m 644 include/sdcam.h $(DESTDIR)$(PREFIX)/include/sdcam.h

clean:
	$(RM) -r $(BUILD)

-include $(OBJECTS:.o=.d)
