/* The device's side of beamrig's wire protocol: all that a port needs to know.
 *
 * A port calls the first three functions and supplies those named beamrig_hw_*. One that returns false
 * has failed, and the controller is told so. Rule numbers are those of the manual's page on the wire.
 */
#ifndef BEAMRIG_H
#define BEAMRIG_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "beamrig_config.h"

/* With more than one, it also speaks version 2, which has a band. */
#ifndef BEAMRIG_SUBCARRIERS
#define BEAMRIG_SUBCARRIERS 1u
#define BEAMRIG_WIDTH_HZ 0u
#endif

#ifdef __cplusplus
extern "C" {
#endif

/* Call once, first. It turns RF off. boot_id must differ from the last boot's. */
void beamrig_start(uint32_t boot_id);

/* Call from the main loop with the bytes that have come, and at least every 100 ms even with none. */
void beamrig_serve(const uint8_t *bytes, size_t count);

/* Call on each pulse of the trigger input, from its interrupt. An armed transmitter applies its next slot. */
void beamrig_trigger(void);

typedef enum { BEAMRIG_RF_OFF, BEAMRIG_RF_TRANSMIT, BEAMRIG_RF_RECEIVE } beamrig_rf;

#define BEAMRIG_DIRECT 0xFFFFu

/* A beam whose codes have been checked. It lasts only for the call; read it with the functions below. */
typedef struct {
    const uint8_t *states, *weights;
    uint16_t entry; /* its place in the table, or BEAMRIG_DIRECT if it has none */
    bool transmit;  /* the direction that the controller opened */
    bool per_tone;  /* it has weights of its own on each subcarrier */
} beamrig_beam;

/* Fully connected, element n on chain c is shifter n * BEAMRIG_CHAINS + c. With subarrays it is shifter n. */
#define BEAMRIG_SHIFTERS ((uint32_t)BEAMRIG_ELEMENTS * (BEAMRIG_SUBARRAYS ? 1u : BEAMRIG_CHAINS))

/* The shifter multiplies by exp(+2 pi j code / 2^BEAMRIG_PHASE_BITS), whether it sends or receives. */
uint16_t beamrig_phase(const beamrig_beam *beam, uint32_t shifter);

/* The highest code is the highest gain. It is always 0 where BEAMRIG_GAIN_BITS is. */
uint16_t beamrig_gain(const beamrig_beam *beam, uint32_t shifter);

/* What a transmitter sends on a chain, in BEAMRIG_WEIGHT_BITS signed bits. A receiver ignores these. */
int16_t beamrig_weight_i(const beamrig_beam *beam, uint32_t chain);
int16_t beamrig_weight_q(const beamrig_beam *beam, uint32_t chain);

/* The same on a subcarrier of the band, from 0 for the lowest. */
int16_t beamrig_tone_i(const beamrig_beam *beam, uint32_t subcarrier, uint32_t chain);
int16_t beamrig_tone_q(const beamrig_beam *beam, uint32_t subcarrier, uint32_t chain);

/* ---- Every board ---- */

/* Sends bytes to the controller, or copies them to a queue. A reply takes several calls. */
void beamrig_hw_send(const uint8_t *bytes, size_t count);

/* Nanoseconds of real time from any origin, never going back. Any resolution up to a millisecond will do. */
uint64_t beamrig_hw_clock_ns(void);

/* If turning RF off fails, it is tried again until it succeeds. */
bool beamrig_hw_set_rf(beamrig_rf mode);

/* A beam enters the table. Chips with a beam memory may load it now; others need do nothing. */
bool beamrig_hw_store(const beamrig_beam *beam);

/* Puts the beam on the array, and returns once it is written; BEAMRIG_SETTLE_NS is waited for you.
 * level is a transmitter's in hundredths of a dB, or a receiver's gain code.
 * In a transmitter's burst this runs within beamrig_trigger. */
bool beamrig_hw_apply(const beamrig_beam *beam, int16_t level);

/* Masks the trigger's interrupt, leaving a pulse pending, or unmasks it. Calls do not nest. */
void beamrig_hw_hold_trigger(bool hold);

/* ---- Receivers only ---- */

/* Pulses the trigger output, at the start of each slot of a burst. */
void beamrig_hw_pulse(void);

/* Whether the transmitter's beam has settled since the last pulse: by a ready line, or by the clock. */
bool beamrig_hw_transmitter_ready(void);

/* Takes one slot, from now on: words[word][chain][I, Q], sign-extended from BEAMRIG_ADC_BITS.
 * On a band, the BEAMRIG_WORDS_PER_SLOT words of each subcarrier come in turn, from the lowest.
 * Sets *clipped if a converter or an amplifier saturated. */
bool beamrig_hw_capture(int16_t words[][BEAMRIG_CHAINS][2], bool *clipped);

/* ---- Only with BEAMRIG_SUBCARRIERS above 1 ---- */

/* From now on, sends or takes subcarrier k at (k - subcarriers / 2) * width_hz / subcarriers from the carrier,
 * with the first division rounded down. Each lease begins with 1 and 0, for the carrier alone.
 * Returns false, having changed nothing, for a band that the board does not have. */
bool beamrig_hw_set_band(uint16_t subcarriers, uint64_t width_hz);

#ifdef __cplusplus
}
#endif

#endif
