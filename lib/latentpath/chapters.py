"""The book's `notebooks` folder as a package, so that a page can import its chapter's modules.

`latentpath.chapters.sgld.experiments` is the folder `notebooks/sgld/experiments`, in a clone or in
the installed wheel. A downloaded page therefore runs wherever latentpath is installed.
"""

from latentpath.book.session import find_root

__path__ = [str(find_root() / "notebooks")]
