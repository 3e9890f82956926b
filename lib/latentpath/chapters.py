"""The book's `notebooks` folder as a package, so that a page can import its chapter's modules.

`latentpath.chapters.sgld.experiments` is the folder `notebooks/sgld/experiments`. It is looked for
in the reader's own book, and then in the book that comes with latentpath. A downloaded page
therefore runs wherever latentpath is installed.
"""

from latentpath.book.chapter_modules import search_path

__path__ = [str(folder) for folder in search_path()]
