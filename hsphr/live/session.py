"""One run of the live view, from opening the bench to switching its light off."""

from collections.abc import Callable
from contextlib import suppress

from hsphr.benches import BenchSource, open_bench, read_bench
from hsphr.live.panel import Panel
from hsphr.live.server import Server


def run_live(source: BenchSource, port: int, ready: Callable[[str], None]) -> None:
    """`ready` is given the page's address. Returns on Ctrl-C or the page's Stop button."""
    bench = read_bench(source)
    with (
        Server(port, bench.path.name) as server,
        open_bench(bench) as opened,
        # Innermost, so that a light which cannot be switched off still ends in an error.
        suppress(KeyboardInterrupt),
    ):
        panel = Panel(bench, opened.devices)
        with server.serving(panel):
            ready(server.url)
            panel.run()
