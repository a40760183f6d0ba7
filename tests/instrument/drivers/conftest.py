from contextlib import ExitStack, closing

import pytest

from tests.instrument.drivers import needs


@pytest.fixture
def running():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def start(running):
    """`start(stand_in)` runs it until the test ends."""
    needs.posix()
    return running.enter_context


@pytest.fixture
def drive(running):
    """`drive(Driver, **options)` opens it until the test ends."""
    return lambda driver, **options: running.enter_context(
        closing(driver(driver.Options(**options)))
    )


@pytest.fixture
def demo(require, tmp_path):
    """`demo(*lines)`: the options for Micro-Manager's demo configuration with those lines added."""
    config, adapters = needs.micro_manager(require)

    def options(*lines, encoding="utf-8", newline="\n"):
        text = "\n".join([config.read_text("utf-8"), *lines, ""])
        (tmp_path / "lab.cfg").write_text(text, encoding, newline=newline)
        return {"config": str(tmp_path / "lab.cfg"), "adapters": str(adapters)}

    return options
