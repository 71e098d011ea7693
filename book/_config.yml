title: State Estimation with Bad Data
author: The state-estimation-papers contributors
copyright: "2026"
only_build_toc_files: true
bibtex_bibfiles: [references.bib]

# papers.publish.extension runs the chapters with papermill, and fills their pages.
execute:
  execute_notebooks: "off"

html:
  use_repository_button: false
  use_issues_button: false

launch_buttons:
  binderhub_url: ""
  colab_url: ""

parse:
  myst_enable_extensions: [amsmath, colon_fence, dollarmath]

# It would number the figures itself, against the papers' own numbers.
latex:
  use_jupyterbook_latex: false

sphinx:
  recursive_update: true
  config:
    # Jupyter Book's own list holds sphinx_thebe, whose script fails in the browser's console.
    extensions:
      - jupyter_book
      - myst_nb
      - papers.publish.extension
      - sphinx-mathjax-offline
      - sphinx.ext.autodoc
      - sphinx.ext.napoleon
      - sphinx_book_theme
      - sphinx_comments
      - sphinx_copybutton
      - sphinx_external_toc
      - sphinxcontrib.bibtex
    autodoc_member_order: bysource
    autodoc_typehints: none
    copybutton_prompt_is_regexp: true
    copybutton_prompt_text: ">>> |\\.\\.\\. "
    html_context:
      default_mode: auto
    html_copy_source: false
    html_favicon: _static/favicon.svg
    html_theme_options:
      navigation_with_keys: false
      use_download_button: false
    myst_dmath_double_inline: true
    myst_heading_anchors: 3
    napoleon_google_docstring: false
    napoleon_use_ivar: true
    napoleon_use_rtype: false
    numfig: false
