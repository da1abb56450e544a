"""Settings of the manual. Nothing here may need the network."""

from importlib.util import find_spec

import sklearn_lrisk

project = "sklearn-lrisk"
release = sklearn_lrisk.__version__
extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "_templates"]
templates_path = ["_templates"]

html_theme = "pydata_sphinx_theme"
html_title = project
html_theme_options = {
    "header_links_before_dropdown": 6,
    "secondary_sidebar_items": ["page-toc"],
}
html_sidebars = {"index": [], "getting_started": [], "evidence": []}
html_show_copyright = False

autodoc_typehints = "none"
numpydoc_show_class_members = False
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "auto_examples",
    "ignore_pattern": r"demo\.py",
    "download_all_examples": False,
    "within_subsection_order": "FileNameSortKey",
}

if find_spec("torch") is None:
    autodoc_mock_imports = ["torch"]
    # The example of networks is then shown without its output.
    sphinx_gallery_conf["filename_pattern"] = r"plot_(?!networks)\w+\.py$"
