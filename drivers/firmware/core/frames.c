/* Frames to bytes and back: COBS between zero bytes, with a CRC-32. Rules F1 to F3.
 * A frame here is its header and body, without the CRC. Both directions are coded on the fly. */
#include "internal.h"

#define LONGEST_RUN 254u

static uint8_t buffer_request[BEAMRIG_FRAME_BYTES];

static struct {
    uint32_t size;
    uint8_t left;  /* bytes still to come in this run */
    bool zero_due; /* a zero follows the run, unless the frame ends there */
    bool too_long;
} piece;

uint32_t beamrig_crc(const uint8_t *bytes, uint32_t size)
{
    static const uint32_t nibbles[16] = {
        0x00000000, 0x1DB71064, 0x3B6E20C8, 0x26D930AC, 0x76DC4190, 0x6B6B51F4, 0x4DB26158, 0x5005713C,
        0xEDB88320, 0xF00F9344, 0xD6D6A3E8, 0xCB61B38C, 0x9B64C2B0, 0x86D3D2D4, 0xA00AE278, 0xBDBDF21C,
    };
    uint32_t crc = 0xFFFFFFFFu;
    while (size--) {
        crc ^= *bytes++;
        crc = nibbles[crc & 15u] ^ crc >> 4;
        crc = nibbles[crc & 15u] ^ crc >> 4;
    }
    return ~crc;
}

void beamrig_frames_reset(void)
{
    piece.size = 0;
    piece.left = 0;
    piece.zero_due = piece.too_long = false;
}

static void keep(uint8_t byte)
{
    if (piece.size < BEAMRIG_FRAME_BYTES) buffer_request[piece.size++] = byte;
    else piece.too_long = true;
}

/* True when the byte ends a sound frame, whose buffer is the caller's until the next byte. */
bool beamrig_frames_take(uint8_t byte, span *frame)
{
    if (!byte) {
        const bool whole = !piece.left && !piece.too_long && piece.size >= HEAD_BYTES + CRC_BYTES;
        frame->bytes = buffer_request;
        frame->size = piece.size - CRC_BYTES;
        beamrig_frames_reset();
        return whole && beamrig_crc(frame->bytes, frame->size) == get32(frame->bytes + frame->size);
    }
    if (piece.left) {
        keep(byte);
        piece.left--;
    } else {
        if (piece.zero_due) keep(0);
        piece.left = (uint8_t)(byte - 1u);
        piece.zero_due = piece.left < LONGEST_RUN;
    }
    return false;
}

static void send_byte(uint8_t byte) { beamrig_hw_send(&byte, 1); }

/* The frame's buffer must have room for the CRC. */
void beamrig_frames_send(span frame)
{
    const uint8_t *at = frame.bytes;
    const uint8_t *end = put(frame.bytes + frame.size, beamrig_crc(frame.bytes, frame.size), CRC_BYTES);
    send_byte(0);
    for (;;) {
        size_t run = 0;
        while (run < LONGEST_RUN && at + run < end && at[run]) run++;
        send_byte((uint8_t)(run + 1u));
        if (run) beamrig_hw_send(at, run);
        at += run;
        if (at == end) break;
        if (run < LONGEST_RUN) at++;
    }
    send_byte(0);
}
