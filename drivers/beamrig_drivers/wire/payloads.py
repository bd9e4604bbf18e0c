"""Beams, schedules and captures as the bytes of docs/reference/wire.md, each way."""

import numpy as np
from numpy.typing import NDArray

from beamrig_drivers.frontend import Capture, Schedule
from beamrig_drivers.wire.messages import CAPTURE_REPLY, UNSET, ProtocolError, Refusal, RequestRefused
from beamrig_profiles.arrays import Complex, Ints
from beamrig_profiles.band import ONE_TONE, Band
from beamrig_profiles.codes import Beams, baseband_fault
from beamrig_profiles.schema import Profile


def _pairs(codes: Complex) -> NDArray[np.float64]:
    return np.stack([codes.real, codes.imag], axis=-1)


class PayloadLayout:
    """The records of a profile on a band. Packing trusts its codes; unpacking refuses as rules T4, T5 and L1 say."""

    def __init__(self, profile: Profile, band: Band = ONE_TONE) -> None:
        rf = profile.rf
        self._profile, self._connected = profile, profile.connected
        self._state_bits = rf.phase_bits + rf.gain_bits
        states = ("states", "u1" if self._state_bits <= 8 else "<u2", (int(self._connected.sum()),))
        weights = ("weights", "<i2", (rf.chains, 2))
        self.drive_shape = (*band.shape, rf.chains)
        slot = [("entry", "<u2"), ("level", "<i2")]
        self._beam = np.dtype([states, weights])
        self._record = np.dtype([("entry", "<u2"), ("beam", self._beam)])
        self._slots = np.dtype(slot), np.dtype([*slot, ("weights", "<i2", (*self.drive_shape, 2))])
        self._words = (band.subcarriers * profile.baseband.words_per_slot, rf.chains, 2)
        self._word_bytes = 4 * self._words[0] * rf.chains
        self.record_bytes: int = self._record.itemsize

    def slot_bytes(self, direct: bool, drive: bool) -> int:
        """The most that one slot adds to a schedule."""
        return int(self._slots[drive].itemsize + direct * self._beam.itemsize)

    def _pack_beams(self, beams: Beams) -> NDArray[np.void]:
        packed = np.empty(len(beams), self._beam)
        states = beams.phase.astype(np.uint16) | beams.gain.astype(np.uint16) << self._profile.rf.phase_bits
        packed["states"], packed["weights"] = states[:, self._connected], _pairs(beams.baseband)
        return packed

    def _unpack_beams(self, packed: NDArray[np.void]) -> Beams:
        if int(packed["states"].max()) >> self._state_bits:
            raise RequestRefused(Refusal.RANGE, f"a shifter's state has more than {self._state_bits} bits")
        states = np.zeros((len(packed), *self._connected.shape), np.uint16)
        states[:, self._connected] = packed["states"]
        bits = self._profile.rf.phase_bits
        return Beams(states & np.uint16(2**bits - 1), states >> np.uint16(bits), self._weights(packed))

    def _weights(self, packed: NDArray[np.void]) -> Complex:
        codes = packed["weights"].astype(np.float64, order="C").view(np.complex128)[..., 0]
        if fault := baseband_fault(self._profile, codes):
            raise RequestRefused(Refusal.RANGE, fault)
        return codes

    def pack_records(self, entries: Ints, beams: Beams) -> bytes:
        packed = np.empty(len(beams), self._record)
        packed["entry"], packed["beam"] = entries, self._pack_beams(beams)
        return packed.tobytes()

    def unpack_records(self, data: bytes) -> tuple[Ints, Beams]:
        if not data or len(data) % self.record_bytes:
            raise RequestRefused(Refusal.LENGTH, f"a table record has {self.record_bytes} bytes")
        packed = np.frombuffer(data, self._record)
        return packed["entry"].astype(np.int64), self._unpack_beams(packed["beam"])

    def pack_schedule(self, schedule: Schedule) -> bytes:
        slots = np.empty(len(schedule), self._slots[schedule.drive is not None])
        slots["entry"], slots["level"] = schedule.entries, schedule.levels
        if schedule.drive is not None:
            slots["weights"] = _pairs(schedule.drive)
        beams = b"" if schedule.direct is None else self._pack_beams(schedule.direct).tobytes()
        return beams + slots.tobytes()

    def unpack_schedule(self, data: bytes, slots: int, beams: int, drive: bool) -> Schedule:
        start = beams * self._beam.itemsize
        if len(data) != start + slots * self._slots[drive].itemsize:
            raise RequestRefused(Refusal.LENGTH, f"{len(data)} bytes are not {beams} beams and {slots} slots")
        packed = np.frombuffer(data, self._slots[drive], offset=start)
        return Schedule(
            packed["entry"].astype(np.int64),
            packed["level"].astype(np.int64),
            self._unpack_beams(np.frombuffer(data, self._beam, beams)) if beams else None,
            self._weights(packed) if drive else None,
        )

    def result_bytes(self, slots: int, stamped: bool) -> int:
        return slots * (self._word_bytes + 8 * stamped + 1)

    def pack_capture(self, capture: Capture) -> tuple[bytes, bytes]:
        """The fields of CAPTURE's reply, and the result. Evenly spaced slots need no stamps."""
        ticks = capture.ticks
        step = int(ticks[1] - ticks[0]) if len(ticks) > 1 else 0
        stamped = not 0 <= step <= UNSET or (len(ticks) > 2 and bool((np.diff(ticks) != step).any()))
        fields = CAPTURE_REPLY.pack(capture.first, int(ticks[0]), 0 if stamped else step, len(ticks), stamped)
        stamps = ticks.astype("<i8").tobytes() if stamped else b""
        return fields, capture.words.astype("<i2").tobytes() + stamps + capture.flags.astype("u1").tobytes()

    def unpack_capture(self, fields: bytes, result: bytes) -> Capture:
        first, start, step, slots, stamped = CAPTURE_REPLY.unpack(fields)
        if stamped > 1 or start >> 62 or len(result) != self.result_bytes(slots, stamped):
            raise ProtocolError.reply(f"its capture of {slots} slots has a wrong length or clock")
        end = slots * self._word_bytes
        words = np.frombuffer(result, "<i2", end // 2).astype(np.int16).reshape(slots, *self._words)
        if stamped:
            ticks = np.frombuffer(result, "<i8", slots, end).astype(np.int64)
        else:
            ticks = np.arange(slots, dtype=np.int64) * step + start
        return Capture(
            first, words, np.frombuffer(result, np.uint8, slots, len(result) - slots).copy(), ticks
        )
