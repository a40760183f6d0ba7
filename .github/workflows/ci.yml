# This workflow has not yet run: the project has been tested by .ci/run and .ci/under-wine alone.
name: CI

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  linux:
    runs-on: ubuntu-latest
    container: python:3.11-bookworm # .ci/apt-packages names Debian's packages
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - run: bash .ci/run

  desktop:
    strategy:
      fail-fast: false
      matrix:
        system: [windows-latest, macos-latest]
        python: ["3.11", "3.13"]
    runs-on: ${{ matrix.system }}
    timeout-minutes: 45
    defaults:
      run:
        shell: bash
    steps:
      - run: git config --global core.autocrlf false # the stored files' checksums must hold
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - name: Run the demo, as a new user would
        run: python start.py demo -o "$RUNNER_TEMP/demo"
      - name: Run the tests
        # With CI set, a test that needs one of Debian's packages would fail instead of skipping.
        run: env -u CI python start.py test
