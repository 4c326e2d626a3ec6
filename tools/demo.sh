#!/usr/bin/env bash
# Installs what is missing, builds qma, estimates a total from a real survey, and writes a workbook.
source "$(dirname "$0")/setup.sh" run
need_r_packages openxlsx
install_qma
Rscript tools/demo.R
