title: latentpath
author: the latentpath developers
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [_build, ".*", "**/.*"]
execute:
  execute_notebooks: "off"  # `latentpath book` has run them already
bibtex_bibfiles: [book/references.bib]
parse:
  myst_enable_extensions: [amsmath, colon_fence, deflist, dollarmath]
repository:
  url: ""  # https://github.com/OWNER/NAME; once set, each notebook links to Colab and Binder
launch_buttons:
  binderhub_url: ""
sphinx:
  config:
    # The whole list, to leave out Thebe: the site has no kernel, and its script raises an error.
    extensions:
      - sphinx_togglebutton
      - sphinx_copybutton
      - myst_nb
      - jupyter_book
      - sphinx_comments
      - sphinx_external_toc
      - sphinx_book_theme
      - sphinxcontrib.bibtex
      - sphinx-mathjax-offline
      - sphinx.ext.autodoc
      - sphinx.ext.napoleon
      - latentpath_builder.reference
    html_context: {default_mode: auto}
    html_favicon: book/_static/icon.svg
    nb_merge_streams: true
    nb_code_prompt_show: Show the code
    nb_code_prompt_hide: Hide the code
    html_static_path: [book/_static]
    html_css_files: [book.css]
    html_js_files: [charts.js, site.js]
    html_theme_options:
      navigation_with_keys: false
      navbar_persistent: []  # the sidebar has a search box already
      use_download_button: true
    bibtex_reference_style: author_year
    myst_heading_anchors: 2
    autodoc_inherit_docstrings: false
    autodoc_typehints: none
    autodoc_member_order: bysource
    napoleon_use_ivar: true
    default_role: literal
