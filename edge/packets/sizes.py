"""What packets cost, in bytes, for a budget. A `stamped` one is of version 2."""

from .fields import BODIES, CATALOGUE, CRC, HEAD, LABEL, PRIMARY
from .framing import STAMP_BYTES as STAMP_BYTES

FRAME_BYTES = PRIMARY.size + LABEL.size + HEAD.size + CRC.size
"""What is round the body of a packet of version 1."""


def catalogue_bytes(landforms: int, stamped: bool = True) -> int:
    body = BODIES[CATALOGUE]
    each = FRAME_BYTES + STAMP_BYTES * stamped + body.lead.size
    return max(-(-landforms // body.most), 1) * each + landforms * body.entry.size
