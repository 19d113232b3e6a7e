#!/bin/bash
# Runs ShellCheck on every shell script: those that name their shell, in the first line or for ShellCheck.
set -euo pipefail
cd "$(dirname "$0")/.."

# SC1091: the scripts of the initramfs read files that only the installed system has.
grep -rlZE '^(#!/bin/(ba)?sh|# shellcheck shell=)' system scripts .ci |
  xargs -0 shellcheck --external-sources --exclude SC1091
