/* Beams on their way to the array: staging, the table, and loaded and armed slots. Rules T1 to T6, L1 to L6, B3.
 * Beams stay as the bytes that came, and a burst is played from the staging buffer. */
#include <string.h>

#include "internal.h"

#define STATE_BITS (BEAMRIG_PHASE_BITS + BEAMRIG_GAIN_BITS)
#define STATES_BYTES (BEAMRIG_SHIFTERS * (STATE_BITS > 8 ? 2u : 1u))
#define WEIGHTS_BYTES (4u * BEAMRIG_CHAINS)
#define BEAM_BYTES (STATES_BYTES + WEIGHTS_BYTES)
#define RECORD_BYTES (2u + BEAM_BYTES)
#define SLOT_BYTES 4u
#define TOP_LEVEL 30000

typedef char the_limits_are_within_the_protocol[
    BEAMRIG_FRAME_BYTES >= 256 && BEAMRIG_FRAME_BYTES <= 65535 && BEAMRIG_BURST_SLOTS <= 65535 &&
    BEAMRIG_LEASE_MS >= 200 && BEAMRIG_LEASE_MS <= 10000 &&
    BEAMRIG_STAGE_BYTES >= BEAM_BYTES + SLOT_BYTES + WEIGHTS_BYTES * (BEAMRIG_TRANSMITS ? BEAMRIG_SUBCARRIERS : 1u)
        ? 1 : -1];

/* Where a schedule's parts lie. Without `beams`, its entries name the table. */
typedef struct {
    const uint8_t *beams, *slot;
    bool drive;
} schedule;

static uint8_t buffer_staging[BEAMRIG_STAGE_BYTES];
static uint8_t buffer_table[AT_LEAST_1(BEAMRIG_TABLE_DEPTH)][BEAM_BYTES];
static uint8_t buffer_stored[BEAMRIG_TABLE_DEPTH / 8 + 1]; /* a bit for each entry */
static uint32_t staged;
static schedule burst_left;

static uint32_t state(const uint8_t *states, uint32_t shifter)
{
    return STATE_BITS > 8 ? get16(states + 2u * shifter) : states[shifter];
}

uint16_t beamrig_phase(const beamrig_beam *beam, uint32_t shifter)
{
    return (uint16_t)(state(beam->states, shifter) & ((1u << BEAMRIG_PHASE_BITS) - 1u));
}

uint16_t beamrig_gain(const beamrig_beam *beam, uint32_t shifter)
{
    return (uint16_t)(state(beam->states, shifter) >> BEAMRIG_PHASE_BITS);
}

static const uint8_t *weight(const beamrig_beam *beam, uint32_t subcarrier, uint32_t chain)
{
    return beam->weights + (beam->per_tone ? subcarrier * WEIGHTS_BYTES : 0u) + 4u * chain;
}

int16_t beamrig_tone_i(const beamrig_beam *beam, uint32_t subcarrier, uint32_t chain)
{
    return get_signed(weight(beam, subcarrier, chain));
}

int16_t beamrig_tone_q(const beamrig_beam *beam, uint32_t subcarrier, uint32_t chain)
{
    return get_signed(weight(beam, subcarrier, chain) + 2u);
}

int16_t beamrig_weight_i(const beamrig_beam *beam, uint32_t chain)
{
    return beamrig_tone_i(beam, beamrig_device.subcarriers / 2u, chain);
}

int16_t beamrig_weight_q(const beamrig_beam *beam, uint32_t chain)
{
    return beamrig_tone_q(beam, beamrig_device.subcarriers / 2u, chain);
}

static beamrig_beam beam_at(const uint8_t *bytes, uint16_t entry)
{
    const beamrig_beam beam = {bytes, bytes + STATES_BYTES, entry, beamrig_device.transmit, false};
    return beam;
}

static bool weights_fit(const uint8_t *weights, uint32_t size)
{
    for (uint32_t at = 0; at < size; at += 2u)
        if (!fits(get_signed(weights + at), BEAMRIG_WEIGHT_BITS)) return false;
    return true;
}

static bool beam_fits(const uint8_t *beam)
{
    for (uint32_t shifter = 0; shifter < BEAMRIG_SHIFTERS; shifter++)
        if (state(beam, shifter) >> STATE_BITS) return false;
    return weights_fit(beam + STATES_BYTES, WEIGHTS_BYTES);
}

void beamrig_slots_reset(void)
{
    memset(buffer_stored, 0, sizeof buffer_stored);
    staged = 0;
    beamrig_device.loaded = beamrig_device.begun = false;
}

outcome beamrig_stage(uint32_t offset, span data)
{
    const bool follows = !offset || offset == staged;
    beamrig_device.armed = 0;
    staged = 0;
    if (!follows || data.size > BEAMRIG_STAGE_BYTES - offset) return STAGING;
    memcpy(buffer_staging + offset, data.bytes, data.size);
    staged = offset + data.size;
    return DONE;
}

/* Empties the buffer, whose first *size bytes are then the caller's. */
static outcome commit(const uint8_t *fields, span data, uint32_t *size)
{
    const outcome result = beamrig_stage(get32(fields), data);
    *size = staged;
    staged = 0;
    if (result) return result;
    return beamrig_crc(buffer_staging, *size) == get32(fields + 4) ? DONE : CHECKSUM;
}

outcome beamrig_store(const uint8_t *fields, span data)
{
    uint32_t size;
    const outcome result = commit(fields, data, &size);
    const uint8_t *end = buffer_staging + size;
    if (result) return result;
    if (!size || size % RECORD_BYTES) return LENGTH;
    for (const uint8_t *record = buffer_staging; record < end; record += RECORD_BYTES)
        if (!below(get16(record), BEAMRIG_TABLE_DEPTH) || !beam_fits(record + 2)) return RANGE;
    for (const uint8_t *record = buffer_staging; record < end; record += RECORD_BYTES) {
        const beamrig_beam beam = beam_at(record + 2, get16(record));
        const uint8_t bit = (uint8_t)(1u << beam.entry % 8u);
        buffer_stored[beam.entry / 8u] &= (uint8_t)~bit; /* a failing chip may be left with half a beam */
        if (!beamrig_hw_store(&beam)) return HARDWARE;
        memcpy(buffer_table[beam.entry], beam.states, BEAM_BYTES);
        buffer_stored[beam.entry / 8u] |= bit;
    }
    return DONE;
}

static uint32_t drive_bytes(void) { return WEIGHTS_BYTES * beamrig_device.subcarriers; }

static uint32_t slot_bytes(bool drive) { return drive ? SLOT_BYTES + drive_bytes() : SLOT_BYTES; }

static outcome check_slot(const uint8_t *slot, uint32_t beams, bool drive)
{
    const uint16_t entry = get16(slot);
    const int32_t level = get_signed(slot + 2);
    if (beamrig_device.transmit && (level < -TOP_LEVEL || level > TOP_LEVEL)) return RANGE;
    if (!beamrig_device.transmit && (level < 0 || level >= BEAMRIG_RX_GAIN_STEPS)) return RANGE;
    if (drive && !weights_fit(slot + SLOT_BYTES, drive_bytes())) return RANGE;
    if (!below(entry, beams ? beams : BEAMRIG_TABLE_DEPTH)) return RANGE;
    return beams || (buffer_stored[entry / 8u] >> entry % 8u & 1) ? DONE : EMPTY;
}

static bool apply(const schedule *from)
{
    const uint16_t entry = get16(from->slot);
    beamrig_beam beam = from->beams ? beam_at(from->beams + entry * BEAM_BYTES, BEAMRIG_DIRECT)
                                    : beam_at(buffer_table[entry], entry);
    if (from->drive) beam.weights = from->slot + SLOT_BYTES;
    beam.per_tone = from->drive;
    return beamrig_hw_apply(&beam, get_signed(from->slot + 2));
}

static outcome load(const schedule *from)
{
    beamrig_device.begun = true;
    beamrig_device.armed = 0;
    beamrig_device.loaded = apply(from);
    if (!beamrig_device.loaded) return HARDWARE;
    beamrig_device.settled_ns = beamrig_hw_clock_ns() + BEAMRIG_SETTLE_NS;
    while (beamrig_hw_clock_ns() < beamrig_device.settled_ns) continue;
    if (beamrig_device.transmit) beamrig_device.slots++;
    return DONE;
}

outcome beamrig_recall(const uint8_t *fields)
{
    const schedule one = {NULL, fields, false};
    const outcome result = check_slot(fields, 0, false);
    return result ? result : load(&one);
}

outcome beamrig_schedule(bool burst, const uint8_t *fields, span data)
{
    const uint32_t slots = get16(fields + 8), beams = get16(fields + 10), most = burst ? BEAMRIG_BURST_SLOTS : 1u;
    const uint8_t drive = fields[12];
    uint32_t size;
    outcome result = commit(fields, data, &size);
    if (result) return result;
    if (!most || (drive == 1u && !beamrig_device.transmit)) return UNSUPPORTED;
    if (drive > 1u || !slots || slots > most) return RANGE;
    if (size != (uint64_t)beams * BEAM_BYTES + (uint64_t)slots * slot_bytes(drive)) return LENGTH;
    const schedule plan = {beams ? buffer_staging : NULL, buffer_staging + beams * BEAM_BYTES, drive};
    for (uint32_t beam = 0; beam < beams; beam++)
        if (!beam_fits(buffer_staging + beam * BEAM_BYTES)) return RANGE;
    for (uint32_t slot = 0; slot < slots && !result; slot++)
        result = check_slot(plan.slot + slot * slot_bytes(drive), beams, drive);
    if (result) return result;
    if (!burst) return load(&plan);
    burst_left = plan;
    beamrig_device.begun = true;
    beamrig_device.armed = slots;
    beamrig_device.loaded = false;
    return DONE;
}

/* Applies the next armed slot. A failure drops the rest. */
bool beamrig_play_next(void)
{
    const bool applied = apply(&burst_left);
    burst_left.slot += slot_bytes(burst_left.drive);
    beamrig_device.armed = applied ? beamrig_device.armed - 1u : 0u;
    return applied;
}

/* A slot that failed is not counted, which is how the controller learns of it. */
void beamrig_trigger(void)
{
    if (beamrig_device.armed && beamrig_device.transmit && beamrig_play_next()) beamrig_device.slots++;
}
