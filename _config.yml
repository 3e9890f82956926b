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
launch_buttons:
  binderhub_url: ""
sphinx:
  extra_extensions: [sphinx-mathjax-offline, sphinx.ext.autodoc, sphinx.ext.napoleon]
  config:
    html_static_path: [book/_static]
    html_css_files: [book.css]
    html_theme_options:
      navigation_with_keys: false
      use_download_button: true
    bibtex_reference_style: author_year
    myst_heading_anchors: 2
    autodoc_typehints: none
    autodoc_member_order: bysource
    napoleon_use_ivar: true
    default_role: literal
