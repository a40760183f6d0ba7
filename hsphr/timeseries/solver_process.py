"""What `background_solver` starts: it reads an index from each line, and answers each."""

import json
import os
import sys
import threading
import time
from pathlib import Path

import psutil

from hsphr.timeseries.background_solver import ANSWER

PARENT_POLL_S = 0.2


def die_with(parent_id: int) -> None:
    """Not by waiting for the input's end: on Windows a blocked read hangs a library's loading."""
    try:
        parent = psutil.Process(parent_id)
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            time.sleep(PARENT_POLL_S)
    finally:
        os._exit(1)


def serve(folder: Path) -> None:
    # These take seconds, during which the parent is watched already.
    from hsphr.errors import HsphrError
    from hsphr.jobs.outcome import explained
    from hsphr.timeseries.solving import solve_in_series

    for line in sys.stdin:
        answer: dict[str, object]
        try:
            with explained():
                answer = {"warnings": solve_in_series(folder, int(line))}
        except Exception as error:
            answer = {"failure": str(error) if isinstance(error, HsphrError) else repr(error)}
        print(f"\n{ANSWER}{json.dumps(answer)}", flush=True)


if __name__ == "__main__":
    threading.Thread(target=die_with, args=(int(sys.argv[2]),), daemon=True).start()
    serve(Path(sys.argv[1]))
