"""What each ADT trigger of HL7 v2.5.1 does."""

from enum import Enum, auto


class Effect(Enum):
    ADMIT = auto()
    TRANSFER = auto()
    UPDATE = auto()
    END = auto()
    RESUME = auto()
    UNPLAN = auto()
    DELETE = auto()
    MERGE = auto()
    MOVE = auto()


_EFFECTS = {
    Effect.ADMIT: "A01 A04",
    Effect.TRANSFER: "A02 A06 A07 A12 A17",
    Effect.UPDATE: "A08 A28 A31",
    Effect.END: "A03 A11 A23",
    Effect.RESUME: "A13",
    Effect.UNPLAN: "A27 A38",
    Effect.DELETE: "A29",
    Effect.MERGE: "A18 A30 A34 A36 A39 A40 A43 A47",
    Effect.MOVE: "A35 A41 A42 A44 A45 A49 A50",
}
_WITHOUT = {
    "is about a plan, and the event itself follows": "A05 A14 A15 A16 A25 A26",
    "is about a short absence, in which the bed is kept": "A09 A10 A21 A22 A32 A33 A52 A53",
    "is about a link between records that stay apart": "A24 A37",
    "changes an id that is not read": "A46 A48 A51",
    "is a query": "A19",
    "is about a bed, and names no patient": "A20",
    "is about doctors or allergies": "A54 A55 A60 A61 A62",
}
EFFECTS = {trigger: effect for effect, listed in _EFFECTS.items() for trigger in listed.split()}
NO_EFFECT = {trigger: why for why, listed in _WITHOUT.items() for trigger in listed.split()}
"""With the reason. The standard has no A56 to A59."""
