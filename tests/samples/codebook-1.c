/*
 * beamrig codebook: 2 beams (sweep) for cn0566, rx
 * made from: a list of angles
 * checksum: 805efba11710f35d
 *
 * A shifter turns by 2 pi * phase code / 2^PHASE_BITS; its top gain code is full gain.
 * Baseband weights are I and Q, over 2^(WEIGHT_BITS - 1).
 * Add a beam's trim, in hundredths of a dB, to the transmit level, so that all beams radiate alike.
 *
 * beamrig-about |{"checksum":"805efba11710f35d","format":1,"kind":"sweep","direction":"rx","profile":{"name":"cn0|
 * beamrig-about |566","description":"Analog Devices CN0566 Phaser: two ADAR1000s, receive only","carrier_hz":1052|
 * beamrig-about |5000000.0,"bandwidth_hz":10000000.0,"directions":["rx"],"array":{"elements":8,"spacing_wavelengt|
 * beamrig-about |hs":0.4915},"rf":{"chains":2,"connection":"subarrays","chain_of_element":[1,1,1,1,0,0,0,0],"phas|
 * beamrig-about |e_bits":7,"gain_bits":7,"table_depth":121},"baseband":{"adc_bits":12},"timing":{"bus_hz":2500000|
 * beamrig-about |0,"beam_bits":600,"recall_bits":56},"board":{"chip":"adar1000","chip_of_element":[1,1,1,1,0,0,0,|
 * beamrig-about |0],"channel_of_element":[2,3,0,1,2,3,0,1]}},"levels":[2],"angles_deg":[-20.0,35.0],"made_from":"|
 * beamrig-about |a list of angles"}|
 */
#ifndef BEAMRIG_CODEBOOK_H
#define BEAMRIG_CODEBOOK_H

#include <stdint.h>

#ifdef __GNUC__
#define BEAMRIG_TABLE __attribute__((unused)) static const
#else
#define BEAMRIG_TABLE static const
#endif

#define BEAMRIG_BEAMS 2
#define BEAMRIG_ELEMENTS 8
#define BEAMRIG_CHAINS 2
#define BEAMRIG_PHASE_BITS 7
#define BEAMRIG_GAIN_BITS 7
#define BEAMRIG_WEIGHT_BITS 16

BEAMRIG_TABLE uint8_t beamrig_phase_codes[BEAMRIG_BEAMS][BEAMRIG_ELEMENTS][BEAMRIG_CHAINS] = {
    {{0, 0}, {0, 22}, {0, 43}, {0, 65}, {86, 0}, {108, 0}, {1, 0}, {23, 0}},
    {{0, 0}, {0, 92}, {0, 56}, {0, 20}, {112, 0}, {76, 0}, {39, 0}, {3, 0}},
};

BEAMRIG_TABLE uint8_t beamrig_gain_codes[BEAMRIG_BEAMS][BEAMRIG_ELEMENTS][BEAMRIG_CHAINS] = {
    {{0, 127}, {0, 127}, {0, 127}, {0, 127}, {127, 0}, {127, 0}, {127, 0}, {127, 0}},
    {{0, 127}, {0, 127}, {0, 127}, {0, 127}, {127, 0}, {127, 0}, {127, 0}, {127, 0}},
};

BEAMRIG_TABLE int16_t beamrig_baseband[BEAMRIG_BEAMS][BEAMRIG_CHAINS][2] = {
    {{32767, 0}, {32767, 0}},
    {{32767, 0}, {32767, 0}},
};

BEAMRIG_TABLE int16_t beamrig_trim_cdb[BEAMRIG_BEAMS] = {
    -903, -903,
};

BEAMRIG_TABLE uint8_t beamrig_level[BEAMRIG_BEAMS] = {
    1, 1,
};

BEAMRIG_TABLE uint16_t beamrig_sector[BEAMRIG_BEAMS] = {
    0, 1,
};

#endif
