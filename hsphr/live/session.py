"""One run of the live view, from opening the bench to switching its light off."""

from collections.abc import Callable
from contextlib import suppress

from hsphr.benches import BenchSource, open_bench, read_bench
from hsphr.live.panel import Panel
from hsphr.live.server import Server


def run_live(source: BenchSource, port: int, ready: Callable[[str], None]) -> int:
    """`ready` is given the page's address. Returns the exit status, once the light is off."""
    bench = read_bench(source)
    with (
        Server(port, bench.path.name) as server,
        open_bench(bench) as opened,
        # Innermost, so that a light which cannot be switched off still ends in an error.
        suppress(KeyboardInterrupt),
    ):
        try:
            panel = Panel(bench, opened.devices)
            with server.serving(panel):
                ready(server.url)
                panel.run()
        except SystemExit as stop:  # SIGTERM, or the terminal has closed
            return stop.code if isinstance(stop.code, int) else 1
    return 0
