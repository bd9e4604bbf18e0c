/* What the core's files share. Objects named buffer_* are the ones whose size the configuration sets. */
#ifndef BEAMRIG_INTERNAL_H
#define BEAMRIG_INTERNAL_H

#include "beamrig.h"

enum { HELLO = 1, OPEN, CLOSE, STATUS, SET_RF, STAGE, STORE, RECALL, LOAD, ARM, CAPTURE, READ, TURN, BAND };

typedef enum {
    DONE, UNKNOWN, LENGTH, BUSY, NO_LEASE, STALE, MISMATCH, RANGE, STAGING, CHECKSUM, EMPTY, NOT_READY,
    UNSUPPORTED, HARDWARE
} outcome;

#define HEAD_BYTES 10u
#define CRC_BYTES 4u
#define BODY_BYTES (BEAMRIG_FRAME_BYTES - HEAD_BYTES - CRC_BYTES)
#define LEASE_NS ((uint64_t)BEAMRIG_LEASE_MS * 1000000u)
#define AT_LEAST_1(count) ((count) ? (count) : 1u)

typedef struct {
    uint8_t *bytes;
    uint32_t size;
} span;

/* beamrig_trigger changes this too, so all else touches it with the trigger held. */
typedef struct {
    uint64_t slots, opened_ns, settled_ns;
    uint32_t armed; /* slots not yet played */
    uint16_t subcarriers;
    bool transmit, rf_on, loaded;
    bool begun; /* a slot has been loaded or armed in this lease */
} device_state;

extern device_state beamrig_device;

static inline uint16_t get16(const uint8_t *at) { return (uint16_t)(at[0] | (uint16_t)at[1] << 8); }
static inline uint32_t get32(const uint8_t *at) { return get16(at) | (uint32_t)get16(at + 2) << 16; }
static inline uint64_t get64(const uint8_t *at) { return get32(at) | (uint64_t)get32(at + 4) << 32; }
static inline int16_t get_signed(const uint8_t *at) { return (int16_t)((int32_t)(get16(at) ^ 0x8000u) - 0x8000); }

/* Writes `size` bytes of a number, and gives the place after them. */
static inline uint8_t *put(uint8_t *at, uint64_t value, unsigned size)
{
    for (; size; size--, value >>= 8) *at++ = (uint8_t)value;
    return at;
}

/* A function, so that a limit of 0 draws no warning. */
static inline bool below(uint32_t value, uint32_t limit) { return value < limit; }

static inline bool fits(int32_t value, unsigned bits)
{
    const int32_t half = (int32_t)1 << (bits - 1u);
    return value >= -half && value < half;
}

/* frames.c */
uint32_t beamrig_crc(const uint8_t *bytes, uint32_t size);
void beamrig_frames_reset(void);
bool beamrig_frames_take(uint8_t byte, span *frame);
void beamrig_frames_send(span frame);

/* slots.c */
void beamrig_slots_reset(void);
outcome beamrig_stage(uint32_t offset, span data);
outcome beamrig_store(const uint8_t *fields, span data);
outcome beamrig_recall(const uint8_t *fields);
outcome beamrig_schedule(bool burst, const uint8_t *fields, span data);
bool beamrig_play_next(void);

/* capture.c */
void beamrig_capture_reset(void);
outcome beamrig_receive(uint8_t kind, const uint8_t *fields, span *reply);

#endif
