"""Uploads as a bad link might deliver them."""

from collections.abc import Iterator, Sequence

import numpy as np

DAMAGES = ("cut short", "bits flipped", "reordered", "for another build")


def damaged(
    packets: Sequence[bytes], foreign: Sequence[bytes], count: int, seed: int = 0
) -> Iterator[tuple[str, bytes]]:
    """Each kind of damage in turn. `foreign` is a sound upload for another build.

    An upload for another build is sent whole, or spliced on to the start of the right one.
    """
    rng, whole = np.random.default_rng(seed), np.frombuffer(b"".join(packets), np.uint8)
    if len(packets) < 2:
        raise ValueError("one packet cannot be reordered")
    for k in range(count):
        kind, spoilt = DAMAGES[k % len(DAMAGES)], whole.copy()
        if kind == "cut short":
            ends = np.cumsum([*map(len, packets)])[:-1]
            spoilt = whole[: rng.choice(ends) if rng.random() < 0.5 else rng.integers(len(whole))]
        elif kind == "bits flipped":
            places = rng.choice(8 * len(whole), rng.integers(1, 9), replace=False)
            np.bitwise_xor.at(spoilt, places // 8, (1 << places % 8).astype(np.uint8))
        else:
            order, (a, b) = list(packets), rng.choice(len(packets), 2, replace=False)
            order[a], order[b] = order[b], order[a]
            cut = int(rng.integers(min(len(packets), len(foreign))))
            parts = order if kind == "reordered" else [*packets[:cut], *foreign[cut:]]
            spoilt = np.frombuffer(b"".join(parts), np.uint8)
        yield kind, spoilt.tobytes()
