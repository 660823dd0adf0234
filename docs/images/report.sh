#!/usr/bin/env bash
# Makes report.png. Needs uqflow, CalculiX's ccx and chromium on the PATH.
set -euo pipefail
images=$(cd "$(dirname "$0")" && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

uqflow run "$images/../../pipelines/cantilever/study.toml" --store "$work/study.zarr"
uqflow report "$work/study.zarr" -o "$work/report.html"
as_root=$([ "$EUID" -ne 0 ] || echo --no-sandbox) # Chromium does not start as root otherwise
chromium --headless $as_root --disable-background-networking --hide-scrollbars \
    --window-size=1140,762 --screenshot="$images/report.png" "file://$work/report.html"
