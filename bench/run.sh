#!/usr/bin/env bash
# Builds qma and reruns the benchmarks: all of them, or those named (peers, threads, domains, scale, register).
source "$(dirname "$0")/../tools/setup.sh" test
need_r_packages ranger randomForest RANN FNN nleqslv
install_qma
Rscript bench/run.R "$@"
