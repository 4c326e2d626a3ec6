#!/usr/bin/env bash
# Builds the website in DIR, or in site/. It needs no network once the packages are installed.
set -euo pipefail
destination=$(realpath -m -- "${1:-$(dirname "$0")/../site}")
source "$(dirname "$0")/setup.sh" docs
need_r_packages pkgdown
install_qma
Rscript -e 'options(pkgdown.internet = FALSE)
  pkgdown::build_site(override = list(destination = commandArgs(TRUE)), install = FALSE, new_process = FALSE,
                      preview = FALSE)' "$destination"

# The README links to the checkout's files, so the home page needs their counterparts.
sed -i -E 's|href="vignettes/([a-z-]+)\.Rmd"|href="articles/\1.html"|g' "$destination/index.html"
mkdir -p "$destination/docs"
for page in docs/*.md; do
  name=$(basename "$page" .md)
  pandoc --from gfm --standalone --metadata pagetitle="$name" "$page" | sed -E 's|(href="[a-z-]+)\.md|\1.html|g' \
    >"$destination/docs/$name.html"
done
