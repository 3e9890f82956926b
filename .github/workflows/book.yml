name: Check and publish

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
          cache: pip
          cache-dependency-path: requirements.lock
      - name: Fetch the third-party data
        # Without it, tests of published values are skipped and the quick book uses stand-ins.
        continue-on-error: true
        run: make .venv/.ready && .venv/bin/latentpath data fetch
      - run: bash .ci/run
      - run: .venv/bin/pytest -m slow --numprocesses auto
      - run: make book
      - run: LATENTPATH_SITE=_build/html .venv/bin/pytest tests/browser
      - uses: actions/upload-pages-artifact@v3
        with:
          path: _build/html

  publish:
    if: github.event_name == 'push'
    needs: check
    runs-on: ubuntu-latest
    concurrency: pages
    permissions:
      pages: write
      id-token: write
    environment:
      name: github-pages
      url: ${{ steps.deployment.outputs.page_url }}
    steps:
      - id: deployment
        uses: actions/deploy-pages@v4
