/* Who may ask what: the hello, the lease, the reply cache and RF. Rules F4, S1 to S8, G1, O1 to O5, B1 and B2. */
#include <string.h>

#include "internal.h"

#define NEWEST_VERSION (BEAMRIG_SUBCARRIERS > 1u ? 2u : 1u)
#define REPLY 0x80u
#define DIRECTIONS (BEAMRIG_TRANSMITS | BEAMRIG_RECEIVES << 1)

device_state beamrig_device;

static const uint8_t digest[8] = BEAMRIG_DIGEST;
static uint8_t buffer_reply[BEAMRIG_FRAME_BYTES];

static struct {
    uint64_t renewed_ns;
    uint32_t boot_id, ticket, session, sequence;
    span cached;
    uint16_t version;
    bool held;
} lease;

/* Until the hardware has said that RF is off, it counts as on. */
static outcome rf_off(void)
{
    beamrig_device.rf_on = !beamrig_hw_set_rf(BEAMRIG_RF_OFF);
    return beamrig_device.rf_on ? HARDWARE : DONE;
}

static outcome set_rf(uint8_t on)
{
    if (on > 1u) return RANGE;
    if (!on) return rf_off();
    if (!beamrig_hw_set_rf(beamrig_device.transmit ? BEAMRIG_RF_TRANSMIT : BEAMRIG_RF_RECEIVE)) {
        (void)rf_off();
        return HARDWARE;
    }
    beamrig_device.rf_on = true;
    return DONE;
}

static bool tune(uint16_t subcarriers, uint64_t width_hz)
{
#if BEAMRIG_SUBCARRIERS > 1
    if (!beamrig_hw_set_band(subcarriers, width_hz)) return false;
#endif
    (void)width_hz;
    beamrig_device.subcarriers = subcarriers;
    return true;
}

static outcome set_band(const uint8_t *fields, span *reply)
{
    const uint16_t subcarriers = get16(fields);
    if (subcarriers < 2u || !get64(fields + 2)) return RANGE;
    if (beamrig_device.begun || beamrig_device.rf_on) return NOT_READY;
    if (subcarriers > BEAMRIG_SUBCARRIERS || !tune(subcarriers, get64(fields + 2))) return UNSUPPORTED;
    (void)put(put(reply->bytes, BEAMRIG_BURST_SLOTS, 2), 0, 8);
    reply->size = 10;
    return DONE;
}

static outcome begin_lease(const uint8_t *fields)
{
    const uint16_t version = get16(fields);
    const uint8_t direction = fields[10];
    if (lease.held) return BUSY;
    if (get32(fields + 2) != lease.boot_id || get32(fields + 6) != lease.ticket) return STALE;
    if (!version || version > NEWEST_VERSION || memcmp(fields + 11, digest, sizeof digest)) return MISMATCH;
    if (direction > 2u || !(direction & DIRECTIONS)) return MISMATCH;
    if (rf_off() || !tune(1, 0)) return HARDWARE;
    beamrig_slots_reset();
    beamrig_capture_reset();
    beamrig_device.transmit = direction == 1u;
    beamrig_device.slots = 0;
    beamrig_device.opened_ns = beamrig_hw_clock_ns();
    lease.version = version;
    lease.held = true;
    lease.ticket++;
    return DONE;
}

static outcome end_lease(void)
{
    lease.held = false;
    lease.ticket++;
    beamrig_device.armed = 0;
    return rf_off();
}

static void hello(uint16_t version, span *reply)
{
    static const char name[65] = BEAMRIG_NAME;
    static const uint16_t sizes[] = {
        BEAMRIG_BURST_SLOTS, BEAMRIG_ELEMENTS, BEAMRIG_TABLE_DEPTH, BEAMRIG_WORDS_PER_SLOT, BEAMRIG_RX_GAIN_STEPS,
    };
    static const uint8_t widths[] = {
        BEAMRIG_CHAINS, BEAMRIG_SUBARRAYS, BEAMRIG_PHASE_BITS, BEAMRIG_GAIN_BITS, BEAMRIG_WEIGHT_BITS,
        BEAMRIG_ADC_BITS,
    };
    uint8_t *at = put(reply->bytes, version, 2);
    at = put(at, (lease.held ? 1u : 0u) | (beamrig_device.rf_on ? 2u : 0u), 1);
    at = put(at, DIRECTIONS, 1);
    at = put(at, lease.boot_id, 4);
    at = put(at, lease.ticket, 4);
    at = put(at, BEAMRIG_FRAME_BYTES, 2);
    at = put(at, BEAMRIG_LEASE_MS, 2);
    at = put(at, BEAMRIG_STAGE_BYTES, 4);
    for (size_t i = 0; i < sizeof sizes / sizeof *sizes; i++) at = put(at, sizes[i], 2);
    for (size_t i = 0; i < sizeof widths; i++) at = put(at, widths[i], 1);
    memcpy(at, digest, sizeof digest);
    at = put(at + sizeof digest, 0, 8); /* no scene: the air is real */
    memcpy(at, name, 64);
    at += 64;
    if (version > 1u) at = put(put(at, BEAMRIG_SUBCARRIERS, 2), BEAMRIG_WIDTH_HZ, 8);
    reply->size = (uint32_t)(at - reply->bytes);
}

static uint16_t hello_version(span request)
{
    return request.size == HEAD_BYTES + 2u && get16(request.bytes + HEAD_BYTES) > 1u ? NEWEST_VERSION : 1u;
}

static outcome status(span *reply)
{
    uint8_t *at = put(reply->bytes, beamrig_device.slots, 8);
    at = put(at, beamrig_hw_clock_ns() - beamrig_device.opened_ns, 8);
    (void)put(at, beamrig_device.rf_on, 1);
    reply->size = 17;
    return DONE;
}

static outcome execute(uint8_t kind, const uint8_t *fields, span data, span *reply)
{
    switch (kind) {
    case OPEN: return begin_lease(fields);
    case CLOSE: return end_lease();
    case STATUS: return status(reply);
    case SET_RF: return set_rf(fields[0]);
    case STAGE: return beamrig_stage(get32(fields), data);
    case STORE: return beamrig_store(fields, data);
    case RECALL: return beamrig_recall(fields);
    case LOAD:
    case ARM: return beamrig_schedule(kind == ARM, fields, data);
    case BAND: return set_band(fields, reply);
    default: return beamrig_device.transmit ? UNSUPPORTED : beamrig_receive(kind, fields, reply);
    }
}

static outcome dispatch(span request, span *reply)
{
    static const uint8_t field_bytes[BAND + 1] = {
        [OPEN] = 19, [SET_RF] = 1, [STAGE] = 4, [STORE] = 8, [RECALL] = 4, [LOAD] = 13, [ARM] = 13,
        [CAPTURE] = 10, [READ] = 6, [TURN] = 4, [BAND] = 10,
    };
    const uint8_t kind = request.bytes[0];
    const bool takes_data = kind == STAGE || kind == STORE || kind == LOAD || kind == ARM;
    if (kind < OPEN || kind > (lease.version > 1u ? BAND : TURN)) return UNKNOWN;
    const uint32_t fixed = HEAD_BYTES + field_bytes[kind];
    if (request.size < fixed) return LENGTH;
    if (request.size > fixed && !takes_data) return LENGTH;
    beamrig_hw_hold_trigger(true);
    const span data = {request.bytes + fixed, request.size - fixed};
    const outcome result = execute(kind, request.bytes + HEAD_BYTES, data, reply);
    beamrig_hw_hold_trigger(false);
    return result;
}

static void answer(span request)
{
    const uint8_t kind = request.bytes[0];
    const uint32_t session = get32(request.bytes + 2), sequence = get32(request.bytes + 6);
    const uint32_t ahead = sequence - lease.sequence;
    const bool owner = kind != HELLO && lease.held && session == lease.session;
    if (kind & REPLY) return;
    if (owner && ahead >> 31) return;
    if (owner && !ahead) {
        lease.renewed_ns = beamrig_hw_clock_ns();
        beamrig_frames_send(lease.cached);
        return;
    }

    /* While there is a lease, a reply that is not its owner's is built over the request, to spare the cache. */
    span frame = {owner || !lease.held ? buffer_reply : request.bytes, HEAD_BYTES};
    span body = {frame.bytes + HEAD_BYTES, 0};
    outcome result = DONE;
    if (kind == HELLO) hello(hello_version(request), &body);
    else result = owner || kind == OPEN ? dispatch(request, &body) : NO_LEASE;
    if (result) {
        (void)put(body.bytes, lease.boot_id, 4);
        body.size = 4;
    }
    frame.bytes[0] = (uint8_t)(kind | REPLY);
    frame.bytes[1] = (uint8_t)result;
    (void)put(put(frame.bytes + 2, session, 4), sequence, 4);
    frame.size += body.size;
    if (owner || (kind == OPEN && !result)) {
        lease.session = session;
        lease.sequence = sequence;
        lease.cached = frame;
        lease.renewed_ns = beamrig_hw_clock_ns();
    }
    beamrig_frames_send(frame);
}

void beamrig_start(uint32_t boot_id)
{
    beamrig_hw_hold_trigger(true);
    (void)end_lease();
    beamrig_hw_hold_trigger(false);
    beamrig_frames_reset();
    lease.boot_id = boot_id;
}

void beamrig_serve(const uint8_t *bytes, size_t count)
{
    if (lease.held && beamrig_hw_clock_ns() - lease.renewed_ns >= LEASE_NS) {
        beamrig_hw_hold_trigger(true);
        (void)end_lease();
        beamrig_hw_hold_trigger(false);
    }
    if (!lease.held && beamrig_device.rf_on) (void)rf_off();
    for (size_t i = 0; i < count; i++) {
        span request;
        if (beamrig_frames_take(bytes[i], &request)) answer(request);
    }
}
