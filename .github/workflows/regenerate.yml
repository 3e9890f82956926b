name: Regenerate a paper

on:
  workflow_dispatch:
    inputs:
      paper:
        description: The chapter to run again at full size, by its folder in notebooks
        required: true

permissions:
  contents: read

jobs:
  regenerate:
    runs-on: ubuntu-latest
    env:
      PAPER: ${{ inputs.paper }}
    steps:
      - uses: actions/checkout@v7
      - uses: ./.github/actions/set-up
      - run: .venv/bin/latentpath book "$PAPER" --fresh
        timeout-minutes: 330  # GitHub cancels a job at 360, and would then upload nothing
      - name: Upload the records, to unpack at the root of a clone
        if: ${{ !cancelled() }}
        uses: actions/upload-artifact@v7
        with:
          name: records-${{ inputs.paper }}
          path: |
            data/results/${{ inputs.paper }}
            notebooks/${{ inputs.paper }}/outputs.json
          include-hidden-files: true  # the mark that lets an unfinished run resume
          if-no-files-found: error
