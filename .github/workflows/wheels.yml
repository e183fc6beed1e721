# Builds the wheels for Linux, Windows and macOS, and runs the quick tests on each.
name: Wheels

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  wheels:
    name: ${{ matrix.os }}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, windows-latest, macos-latest]
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4

      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"

      - name: Build the wheels
        run: |
          python -m pip install --upgrade pip cibuildwheel
          python -m cibuildwheel --output-dir dist

      - uses: actions/upload-artifact@v4
        with:
          name: wheels-${{ matrix.os }}
          path: dist/*.whl

      - name: Install the programs that the tests use
        run: |
          case $RUNNER_OS in
            Linux) sh tests/debian-packages.sh ;;
            macOS) brew install ffmpeg ;;
            Windows) choco install ffmpeg --yes --no-progress ;;
          esac

      # The package's sources are moved away, so that the tests import the wheel.
      - name: Run the quick tests on the wheel
        run: |
          python -m pip install dist/*-cp312-abi3-*.whl --group dev
          mv at2ff_stream sources
          python -m pytest --quiet --numprocesses auto -m "not slow" --ignore tests/test_imports.py
