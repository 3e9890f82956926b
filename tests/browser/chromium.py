"""Finds the browser. As a script it prints the path, or fails if there is none."""

import os
import shutil
import sys

NAMES = ["chromium", "chromium-browser", "google-chrome"]


def find_chromium():
    return os.getenv("LATENTPATH_BROWSER") or next(filter(None, map(shutil.which, NAMES)), None)


if __name__ == "__main__":
    print(find_chromium() or sys.exit(1))
