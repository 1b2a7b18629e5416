#!/usr/bin/env bash
# Runs mypy on the shipped source. mypy names a package after its folder, and the checkout's
# may be called anything, so the source is linked into one called emisgrid.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

checkout=$PWD
python=$(realpath --no-symlinks "${VENV:-.venv}/bin/python")
stage=$(mktemp -d)
trap 'rm -r "$stage"' EXIT
mkdir "$stage/emisgrid"
ln -s "$checkout"/{__init__.py,plugin,ui} "$stage/emisgrid"
cd "$stage"
"$python" -m mypy --config-file "$checkout/pyproject.toml" --cache-dir "$checkout/.mypy_cache" \
    --package emisgrid | sed 's|^emisgrid/||'
