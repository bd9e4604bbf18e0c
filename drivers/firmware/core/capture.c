/* A receiver's slots: pacing them, taking them, and keeping the result. Rules C2 to C7, and B4. */
#include <string.h>

#include "internal.h"

#if BEAMRIG_RECEIVES

#define UNSET 0xFFFFFFFFu
#define REPLY_FIELDS 23u
#define TONE_VALUES ((uint32_t)BEAMRIG_WORDS_PER_SLOT * BEAMRIG_CHAINS * 2u)
#define SLOT_VALUES (TONE_VALUES * beamrig_device.subcarriers)
#define STAMP_BYTES 8u
#define RESULT_BYTES (AT_LEAST_1(BEAMRIG_BURST_SLOTS) * (2u * TONE_VALUES * BEAMRIG_SUBCARRIERS + STAMP_BYTES + 1u))

enum { CLIPPED = 1, UNSETTLED = 2, LATE = 4 };

static union {
    int16_t words[RESULT_BYTES / (4u * BEAMRIG_CHAINS) + 1u][BEAMRIG_CHAINS][2];
    uint8_t bytes[RESULT_BYTES];
} buffer_result;

static uint32_t result_size; /* 0 while there is none */
static uint64_t due_ns;      /* when the next slot should start; 0 for whenever */

void beamrig_capture_reset(void)
{
    result_size = 0;
    due_ns = 0;
}

static void wait_until(uint64_t moment_ns)
{
    while (beamrig_hw_clock_ns() < moment_ns) continue;
}

static bool settled(bool burst)
{
    return beamrig_hw_clock_ns() >= beamrig_device.settled_ns && (!burst || beamrig_hw_transmitter_ready());
}

/* From the start of a slot to the moment of its capture. */
static bool begin_slot(bool burst, uint32_t guard, uint32_t period, uint8_t *flags)
{
    uint64_t start = beamrig_hw_clock_ns();
    *flags = due_ns && start > due_ns ? LATE : 0;
    if (start < due_ns) {
        wait_until(due_ns);
        start = beamrig_hw_clock_ns();
    }
    /* Counting from when it was due keeps the wait's overshoot from adding up. */
    due_ns = period == UNSET ? 0u : (due_ns && !*flags ? due_ns : start) + period;
    if (burst) {
        beamrig_hw_pulse();
        if (!beamrig_play_next()) return false;
        beamrig_device.settled_ns = beamrig_hw_clock_ns() + BEAMRIG_SETTLE_NS;
    }
    if (guard != UNSET) {
        wait_until(start + guard);
        if (!settled(burst)) *flags |= UNSETTLED;
        return true;
    }
    for (;;) {
        const bool overdue = beamrig_hw_clock_ns() > beamrig_device.settled_ns + LEASE_NS / 2u;
        if (settled(burst)) return true;
        if (overdue) return false;
    }
}

/* Puts the words in the wire's byte order. One that the ADC cannot give was not sign-extended. */
static bool take_words(uint32_t slot, uint8_t *flags)
{
    uint8_t *at = buffer_result.bytes + slot * 2u * SLOT_VALUES;
    bool clipped = false;
    const uint32_t first_word = slot * beamrig_device.subcarriers * BEAMRIG_WORDS_PER_SLOT;
    if (!beamrig_hw_capture(buffer_result.words + first_word, &clipped)) return false;
    if (clipped) *flags |= CLIPPED;
    for (uint32_t i = 0; i < SLOT_VALUES; i++) {
        int16_t value;
        memcpy(&value, at, sizeof value);
        if (!fits(value, BEAMRIG_ADC_BITS)) return false;
        at = put(at, (uint16_t)value, 2);
    }
    return true;
}

static outcome capture(const uint8_t *fields, span *reply)
{
    const bool burst = beamrig_device.armed > 0u;
    const uint32_t slots = burst ? beamrig_device.armed : 1u;
    const bool stamped = slots > 1u;
    uint8_t *stamps = buffer_result.bytes + slots * 2u * SLOT_VALUES;
    uint8_t *flags = stamps + (stamped ? slots * STAMP_BYTES : 0u);
    uint32_t count = get16(fields + 8);
    if (!beamrig_device.rf_on) return NOT_READY;
    if (!burst && !beamrig_device.loaded) return NOT_READY;
    beamrig_device.loaded = false;
    result_size = 0;
    for (uint32_t slot = 0; slot < slots; slot++) {
        const bool begun = begin_slot(burst, get32(fields), get32(fields + 4), flags + slot);
        const uint64_t ticks = beamrig_hw_clock_ns() - beamrig_device.opened_ns;
        if (!begun || !take_words(slot, flags + slot)) {
            beamrig_device.armed = 0;
            return HARDWARE;
        }
        if (!slot) (void)put(reply->bytes + 8, ticks, 8);
        if (stamped) (void)put(stamps + slot * STAMP_BYTES, ticks, STAMP_BYTES);
    }
    (void)put(reply->bytes, beamrig_device.slots, 8);
    (void)put(put(put(reply->bytes + 16, 0, 4), slots, 2), stamped, 1);
    beamrig_device.slots += slots;
    result_size = (uint32_t)(flags + slots - buffer_result.bytes);
    if (count > result_size) count = result_size;
    if (count > BODY_BYTES - REPLY_FIELDS) count = BODY_BYTES - REPLY_FIELDS;
    memcpy(reply->bytes + REPLY_FIELDS, buffer_result.bytes, count);
    reply->size = REPLY_FIELDS + count;
    return DONE;
}

static outcome read_result(uint32_t offset, uint32_t count, span *reply)
{
    if (!result_size) return NOT_READY;
    if (offset > result_size || count > result_size - offset || count > BODY_BYTES) return RANGE;
    memcpy(reply->bytes, buffer_result.bytes + offset, count);
    reply->size = count;
    return DONE;
}

outcome beamrig_receive(uint8_t kind, const uint8_t *fields, span *reply)
{
    if (kind == CAPTURE) return capture(fields, reply);
    if (kind == READ) return read_result(get32(fields), get16(fields + 4), reply);
    due_ns = 0;
    return DONE;
}

#else

void beamrig_capture_reset(void) {}

outcome beamrig_receive(uint8_t kind, const uint8_t *fields, span *reply)
{
    (void)kind, (void)fields, (void)reply;
    return UNSUPPORTED;
}

#endif
