/*
 * beamrig codebook: 4 beams (sweep) for bbox-one, tx
 * made from: a list of angles
 * checksum: 67efa374eb4f9e54
 *
 * A shifter turns by 2 pi * phase code / 2^CODEBOOK_PHASE_BITS; its top gain code is full gain.
 * Baseband weights are I and Q, over 2^(CODEBOOK_WEIGHT_BITS - 1).
 * Add a beam's trim, in hundredths of a dB, to the transmit level, so that all beams radiate alike.
 * Angles, if there are any, are in hundredths of a degree.
 *
 * beamrig-about |{"checksum":"67efa374eb4f9e54","format":2,"kind":"sweep","direction":"tx","profile":{"name":"bbo|
 * beamrig-about |x-one","description":"TMYTEK BBox One 5G: a 4 \u00d7 4 panel at 28 GHz, one chain","bandwidth_hz|
 * beamrig-about |":800000000.0,"array":{"rows":4,"columns":4,"elements":16,"spacing_wavelengths":0.467},"rf":{"ph|
 * beamrig-about |ase_bits":6,"gain_bits":2,"gain_step_db":0.5,"table_depth":64},"board":{"chip":"tmytek","chip_of|
 * beamrig-about |_element":[0,0,0,0,1,1,1,1,2,2,2,2,3,3,3,3],"channel_of_element":[0,1,2,3,0,1,2,3,0,1,2,3,0,1,2,|
 * beamrig-about |3]}},"levels":[4],"angles_deg":[-30.0,20.0,-30.0,20.0],"elevations_deg":[-10.0,-10.0,25.0,25.0],|
 * beamrig-about |"made_from":"a list of angles"}|
 */
#ifndef BEAMRIG_CODEBOOK_H
#define BEAMRIG_CODEBOOK_H

#include <stdint.h>

#ifdef __GNUC__
#define BEAMRIG_TABLE __attribute__((unused)) static const
#else
#define BEAMRIG_TABLE static const
#endif

#define BEAMRIG_CODEBOOK_BEAMS 4
#define BEAMRIG_CODEBOOK_ELEMENTS 16
#define BEAMRIG_CODEBOOK_CHAINS 1
#define BEAMRIG_CODEBOOK_PHASE_BITS 6
#define BEAMRIG_CODEBOOK_GAIN_BITS 2
#define BEAMRIG_CODEBOOK_WEIGHT_BITS 16

BEAMRIG_TABLE uint8_t beamrig_phase_codes[BEAMRIG_CODEBOOK_BEAMS][BEAMRIG_CODEBOOK_ELEMENTS][BEAMRIG_CODEBOOK_CHAINS] = {
    {{0}, {15}, {29}, {44}, {5}, {20}, {35}, {49}, {10}, {25}, {40}, {55}, {16}, {30}, {45}, {60}},
    {{0}, {54}, {44}, {34}, {5}, {59}, {49}, {39}, {10}, {0}, {54}, {44}, {16}, {6}, {59}, {49}},
    {{0}, {14}, {27}, {41}, {51}, {1}, {14}, {28}, {39}, {52}, {2}, {15}, {26}, {40}, {53}, {3}},
    {{0}, {55}, {45}, {36}, {51}, {42}, {33}, {24}, {39}, {29}, {20}, {11}, {26}, {17}, {8}, {62}},
};

BEAMRIG_TABLE uint8_t beamrig_gain_codes[BEAMRIG_CODEBOOK_BEAMS][BEAMRIG_CODEBOOK_ELEMENTS][BEAMRIG_CODEBOOK_CHAINS] = {
    {{3}, {3}, {3}, {3}, {3}, {3}, {3}, {3}, {3}, {3}, {3}, {3}, {3}, {3}, {3}, {3}},
    {{3}, {3}, {3}, {3}, {3}, {3}, {3}, {3}, {3}, {3}, {3}, {3}, {3}, {3}, {3}, {3}},
    {{3}, {3}, {3}, {3}, {3}, {3}, {3}, {3}, {3}, {3}, {3}, {3}, {3}, {3}, {3}, {3}},
    {{3}, {3}, {3}, {3}, {3}, {3}, {3}, {3}, {3}, {3}, {3}, {3}, {3}, {3}, {3}, {3}},
};

BEAMRIG_TABLE int16_t beamrig_baseband[BEAMRIG_CODEBOOK_BEAMS][BEAMRIG_CODEBOOK_CHAINS][2] = {
    {{32767, 0}},
    {{32767, 0}},
    {{32767, 0}},
    {{32767, 0}},
};

BEAMRIG_TABLE int16_t beamrig_trim_cdb[BEAMRIG_CODEBOOK_BEAMS] = {
    -1204, -1204, -1204, -1204,
};

BEAMRIG_TABLE uint8_t beamrig_level[BEAMRIG_CODEBOOK_BEAMS] = {
    1, 1, 1, 1,
};

BEAMRIG_TABLE uint16_t beamrig_sector[BEAMRIG_CODEBOOK_BEAMS] = {
    0, 1, 2, 3,
};

BEAMRIG_TABLE int16_t beamrig_angle_cdeg[BEAMRIG_CODEBOOK_BEAMS] = {
    -3000, 2000, -3000, 2000,
};

BEAMRIG_TABLE int16_t beamrig_elevation_cdeg[BEAMRIG_CODEBOOK_BEAMS] = {
    -1000, -1000, 2500, 2500,
};

#endif
