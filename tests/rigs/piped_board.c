/* The firmware on standard input and output, with a made-up clock and hardware that checks what it is handed.
 * Given any argument, its chips fail: at level 13, in entry 7, in the words at level 14, and twice in turning off. */
#include <assert.h>
#include <stdio.h>
#include <unistd.h>

#include "beamrig.h"

static bool faulty, held;
static unsigned readings, off_failures;
static int16_t last_level;

void beamrig_hw_send(const uint8_t *bytes, size_t count)
{
    assert(!held); /* a slow line must never delay a pulse */
    fwrite(bytes, 1, count, stdout);
    readings = 0;
}

/* Time flies once something is waiting for it. */
uint64_t beamrig_hw_clock_ns(void)
{
    static uint64_t now;
    return now += ++readings > 20 ? 1000000000u : 1000u;
}

bool beamrig_hw_set_rf(beamrig_rf mode)
{
    if (mode != BEAMRIG_RF_OFF) off_failures = faulty ? 2 : 0;
    else if (off_failures) return off_failures--, false;
    return true;
}

static void check(const beamrig_beam *beam)
{
    const int half = 1 << (BEAMRIG_WEIGHT_BITS - 1);
    assert(held && (beam->entry < BEAMRIG_TABLE_DEPTH || beam->entry == BEAMRIG_DIRECT));
    for (uint32_t n = 0; n < BEAMRIG_SHIFTERS; n++)
        assert(!(beamrig_phase(beam, n) >> BEAMRIG_PHASE_BITS) && !(beamrig_gain(beam, n) >> BEAMRIG_GAIN_BITS));
    for (uint32_t c = 0; c < BEAMRIG_CHAINS; c++) {
        assert(beamrig_weight_i(beam, c) >= -half && beamrig_weight_i(beam, c) < half);
        assert(beamrig_weight_q(beam, c) >= -half && beamrig_weight_q(beam, c) < half);
    }
}

bool beamrig_hw_store(const beamrig_beam *beam)
{
    check(beam);
    return !faulty || beam->entry != 7;
}

bool beamrig_hw_apply(const beamrig_beam *beam, int16_t level)
{
    check(beam);
    assert(beam->transmit ? level >= -30000 && level <= 30000 : level >= 0 && level < BEAMRIG_RX_GAIN_STEPS);
    last_level = level;
    return !faulty || level != 13;
}

void beamrig_hw_hold_trigger(bool hold)
{
    assert(hold != held);
    held = hold;
}

void beamrig_hw_pulse(void) {}

bool beamrig_hw_transmitter_ready(void) { return !faulty || last_level != 15; }

bool beamrig_hw_capture(int16_t words[][BEAMRIG_CHAINS][2], bool *clipped)
{
    for (int word = 0; word < BEAMRIG_WORDS_PER_SLOT; word++)
        for (int chain = 0; chain < BEAMRIG_CHAINS; chain++) {
            words[word][chain][0] = (int16_t)-last_level;
            words[word][chain][1] = faulty && last_level == 14 ? 1 << (BEAMRIG_ADC_BITS - 1) : 0;
        }
    *clipped = last_level == 31;
    return true;
}

/* A trigger pulse comes before each lot of input. */
int main(int count, char **words)
{
    uint8_t bytes[8192];
    ssize_t got;
    (void)words;
    faulty = count > 1;
    beamrig_start(77);
    while ((got = read(0, bytes, sizeof bytes)) > 0) {
        readings = 0;
        held = true;
        beamrig_trigger();
        held = false;
        beamrig_serve(bytes, (size_t)got);
        fflush(stdout);
    }
    return 0;
}
