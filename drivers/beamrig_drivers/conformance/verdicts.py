"""The rules, and the ways in which a check of one can end."""

from dataclasses import dataclass, field
from typing import Literal

RULES = {
    "F1": "framing and the reply's header",
    "F2": "damaged frames are dropped",
    "F3": "frames keep within frame_bytes",
    "F4": "replies are ignored",
    "S1": "boot state and the ticket",
    "S2": "HELLO is answered, and changes nothing",
    "S3": "new requests are executed and cached",
    "S4": "a resend gets the cached reply",
    "S5": "stale requests are ignored",
    "S6": "other sessions are refused",
    "S7": "the lease lapses on time",
    "S8": "RF goes off with the lease",
    "G1": "unknown kinds and wrong lengths",
    "G2": "a refusal changes nothing",
    "O1": "OPEN's refusals",
    "O2": "OPEN starts afresh",
    "O3": "CLOSE ends the lease",
    "O4": "STATUS",
    "O5": "SET_RF",
    "T1": "staging offsets and room",
    "T2": "a commit checks its CRC",
    "T3": "a commit empties the buffer",
    "T4": "table records",
    "T5": "codes are in range",
    "T6": "STORE is all or nothing",
    "L1": "a schedule's length and counts",
    "L2": "a slot's entry, level and drive",
    "L3": "LOAD",
    "L4": "RECALL",
    "L5": "ARM",
    "L6": "staging during a burst",
    "C1": "a transmitter does not capture",
    "C2": "no slot is taken twice",
    "C3": "CAPTURE and its pacing",
    "C4": "CAPTURE's reply",
    "C5": "the result",
    "C6": "READ",
    "C7": "TURN",
    "B1": "version 2 is spoken only to those who ask",
    "B2": "BAND",
    "B3": "a drive on each subcarrier",
    "B4": "words on each subcarrier",
}


class Violation(Exception):
    """The device broke a rule: the one being checked, unless `rule` names another.

    After a `final` one nothing more can be checked.
    """

    def __init__(
        self, step: str, seen: object, expected: object, rule: str = "", final: bool = False
    ) -> None:
        super().__init__(step)
        self.seen, self.expected, self.rule, self.final = str(seen), str(expected), rule, final


class Untestable(Exception):
    """Why this check cannot be made on this device."""


class Inapplicable(Exception):
    """The check is about something that the device does not have, and need not have."""


NEEDS_RF = "it needs RF on"


def require(step: str, seen: object, expected: object, rule: str = "") -> None:
    if seen != expected:
        raise Violation(step, seen, expected, rule)


@dataclass(slots=True)
class Verdict:
    """One rule. `held` lists the checks that passed, and `untested` why others were not made."""

    rule: str
    title: str
    held: list[str] = field(default_factory=list)
    untested: list[str] = field(default_factory=list)
    step: str | None = None
    seen: str | None = None
    expected: str | None = None
    needs_rf: bool = False

    @property
    def outcome(self) -> Literal["pass", "fail", "skipped"]:
        return "fail" if self.step else "pass" if self.held else "skipped"
