"""A bench's masks, made a little ahead of their turn."""

from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial

import numpy as np

from instrument.bench import Bench
from instrument.devices import SlmState
from instrument.masks import make_mask

# A full-HD mask can take as long to make as a frame does to record.
AHEAD = 2


def masks_for(bench: Bench, slm: SlmState, indices: Iterable[int]) -> Iterator[np.ndarray]:
    make = partial(make_mask, bench.masks.kind, optics=bench.optics, slm=slm, seed=bench.masks.seed)
    coming: deque[Future] = deque()
    with ThreadPoolExecutor(AHEAD) as pool:
        for index in indices:
            coming.append(pool.submit(make, index))
            if len(coming) > AHEAD:
                yield coming.popleft().result()
        while coming:
            yield coming.popleft().result()
