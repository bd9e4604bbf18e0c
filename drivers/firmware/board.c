/* Your board: fill in each FILL IN. core/beamrig.h says what every function must do, and ports/qemu/board.c
 * is a whole example. Until they are written, the functions that touch your chips report a failure. */
#include "beamrig.h"

/* FILL IN: the longest that the transmitter takes from a trigger pulse to a settled beam, written directly. */
#define TRANSMITTER_NS 1000000u

static uint64_t pulsed_ns;

void beamrig_hw_send(const uint8_t *bytes, size_t count)
{
    /* FILL IN: write the bytes to the serial port. */
    (void)bytes, (void)count;
}

uint64_t beamrig_hw_clock_ns(void)
{
    /* FILL IN: read a timer, extended to 64 bits. */
    return 0;
}

bool beamrig_hw_set_rf(beamrig_rf mode)
{
    /* FILL IN: enable the amplifiers of that direction, or disable them all. */
    (void)mode;
    return false;
}

bool beamrig_hw_store(const beamrig_beam *beam)
{
    /* If your chips have a beam memory, write the beam at beam->entry. */
    (void)beam;
    return true;
}

bool beamrig_hw_apply(const beamrig_beam *beam, int16_t level)
{
    /* With a beam memory, select beam->entry in place of this loop, unless it is BEAMRIG_DIRECT. */
    for (uint32_t shifter = 0; shifter < BEAMRIG_SHIFTERS; shifter++) {
        /* FILL IN: write these to the shifter. */
        (void)beamrig_phase(beam, shifter), (void)beamrig_gain(beam, shifter);
    }
    for (uint32_t chain = 0; beam->transmit && chain < BEAMRIG_CHAINS; chain++) {
        /* FILL IN: send this on the chain until the next slot. On a band, use beamrig_tone_i and _q. */
        (void)beamrig_weight_i(beam, chain), (void)beamrig_weight_q(beam, chain);
    }
    /* FILL IN: set the transmit level or the receive gain, and latch the beam. */
    (void)level;
    return false;
}

void beamrig_hw_hold_trigger(bool hold)
{
    /* FILL IN, on a transmitter that bursts: mask or unmask the interrupt that calls beamrig_trigger. */
    (void)hold;
}

void beamrig_hw_pulse(void)
{
    /* FILL IN, on a receiver that bursts: pulse the trigger output. */
    pulsed_ns = beamrig_hw_clock_ns();
}

bool beamrig_hw_transmitter_ready(void) { return beamrig_hw_clock_ns() - pulsed_ns >= TRANSMITTER_NS; }

bool beamrig_hw_capture(int16_t words[][BEAMRIG_CHAINS][2], bool *clipped)
{
    /* FILL IN, on a receiver: take BEAMRIG_WORDS_PER_SLOT fresh words from each chain's ADC, on each subcarrier. */
    (void)words, (void)clipped;
    return false;
}

bool beamrig_hw_set_band(uint16_t subcarriers, uint64_t width_hz)
{
    /* FILL IN, if BEAMRIG_SUBCARRIERS is above 1: set up the pilots' FFT, or refuse that band. */
    (void)width_hz;
    return subcarriers == 1u;
}

int main(void)
{
    /* FILL IN: start the clocks, timer, serial port and chips, with RF off.
     * Take boot_id from a random source, or a counter that survives reset. */
    const uint32_t boot_id = 0;
    beamrig_start(boot_id);
    for (;;) {
        /* FILL IN: take what the serial port has received, waiting for 100 ms at most. */
        uint8_t bytes[16] = {0};
        const size_t count = 0;
        beamrig_serve(bytes, count);
    }
}
