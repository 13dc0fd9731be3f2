name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    strategy:
      fail-fast: false
      matrix:
        include:
          - { python: "3.11", steps: lint test wheel docs }
          - { python: "3.11", steps: previous }
          - { python: "3.13", steps: test }
    env:
      MNE_SRCSEP_DATA: ${{ github.workspace }}/.data
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
          cache: pip
      - uses: actions/cache@v4
        with:
          path: .data
          key: data-${{ hashFiles('mne_srcsep/sources.tsv') }}
      - name: Fetch the example recordings
        run: |
          pip install .
          python -c "from mne_srcsep.datasets import fetch, list_files; [fetch(n) for n in list_files()]"
      - run: bash .ci/run ${{ matrix.steps }}
