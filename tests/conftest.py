import os
from contextlib import suppress
from dataclasses import dataclass

import pytest
from hypothesis import settings

from hsphr.cli import main

# For the workers and their children: idle BLAS threads spin, and starve the other tests.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@dataclass
class Finished:
    code: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    """Run the command line in this process: `cli("info", path, "--json")`."""

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        return Finished(stopped.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def require():
    """`require(found, "gcc")`: skip for a user who lacks a system package; fail in CI."""

    def check(found, what):
        if not found:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")

    return check


@pytest.fixture
def make_link():
    """`make_link(link, folder)`. Windows lets few users make one, and Wine only says it did."""

    def make(link, folder):
        with suppress(OSError):
            link.symlink_to(folder, target_is_directory=True)
        if os.name == "nt" and not link.is_symlink():
            pytest.skip("needs the right to make symbolic links")
        assert link.is_symlink()

    return make
