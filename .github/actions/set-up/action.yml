name: Set up
description: Install latentpath and fetch its data. A failed download fails the job.

runs:
  using: composite
  steps:
    - uses: actions/setup-python@v7
      with:
        python-version: "3.11"
        cache: pip
        cache-dependency-path: requirements.lock
    - run: make .venv/.ready
      shell: bash
    - name: Fetch the third-party data
      run: .venv/bin/latentpath data fetch
      shell: bash
