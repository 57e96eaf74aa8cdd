site_name: adjointfem
site_dir: build/site
use_directory_urls: false
hooks: [scripts/site_contents.py]
theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 2
plugins: [search]
