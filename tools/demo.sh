#!/usr/bin/env bash
# Installs what is missing, builds qma, and estimates a total from a real survey.
source "$(dirname "$0")/setup.sh" run
install_qma
Rscript tools/demo.R
