name: Verify the records

on:
  schedule:
    - cron: "17 3 * * 1"
  workflow_dispatch:

permissions:
  contents: read

jobs:
  chapters:
    runs-on: ubuntu-latest
    outputs:
      papers: ${{ steps.list.outputs.papers }}
    steps:
      - uses: actions/checkout@v7
      - id: list
        run: >-
          echo "papers=[$(ls data/results/*/*.csv | cut -d/ -f3 | uniq | sed 's/.*/"&"/' | paste -sd,)]"
          >> "$GITHUB_OUTPUT"

  verify:
    needs: chapters
    runs-on: ubuntu-latest
    strategy:
      fail-fast: false
      matrix:
        paper: ${{ fromJSON(needs.chapters.outputs.papers) }}
    steps:
      - uses: actions/checkout@v7
      - uses: ./.github/actions/set-up
      - run: .venv/bin/latentpath book ${{ matrix.paper }} --verify

  faults:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v7
      - uses: ./.github/actions/set-up
      - run: make faults

  every-pair:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v7
      - uses: ./.github/actions/set-up
      - run: LATENTPATH_EVERY_PAIR=1 XLA_FLAGS= make test

  firefox:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v7
      - uses: ./.github/actions/set-up
      # The locked Playwright sends a command that Firefox 157 does not know.
      - run: .venv/bin/pip install playwright==1.62.0
      - run: LATENTPATH_FIREFOX="$(command -v firefox)" .venv/bin/pytest tests/browser

  # Every other job uses requirements.lock. This one tries both ends of what pyproject.toml allows.
  dependencies:
    runs-on: ubuntu-latest
    strategy:
      fail-fast: false
      matrix:
        include:
          - { python: "3.11", resolution: lowest-direct }
          - { python: "3.x", resolution: highest }
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: ${{ matrix.python }}
      - run: python -m venv .venv && .venv/bin/pip install uv==0.13.15
      - run: >-
          .venv/bin/uv pip install --python .venv --resolution ${{ matrix.resolution }}
          --editable '.[book,cluster,dev]'
      - run: .venv/bin/latentpath data fetch
      - run: .venv/bin/pytest tests --ignore tests/browser --numprocesses auto --dist loadscope
