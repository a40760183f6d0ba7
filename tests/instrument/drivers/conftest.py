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
