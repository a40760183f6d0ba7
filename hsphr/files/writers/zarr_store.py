"""A Zarr folder whose files are put in place as all of ours are."""

import asyncio
from pathlib import Path
from typing import Any

from zarr.storage import LocalStore

from instrument.formats.atomic import atomic_write


class AtomicStore(LocalStore):
    """zarr's own gives up at once when a virus scanner holds a file that it has just written."""

    async def set(self, key: str, value: Any) -> None:
        await asyncio.to_thread(_write, self.root / key, value.as_buffer_like())

    async def set_if_not_exists(self, key: str, value: Any) -> None:
        if not await self.exists(key):
            await self.set(key, value)


def _write(path: Path, data: Any) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_write(path, sync=False) as file:
        file.write(data)
