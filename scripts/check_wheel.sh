#!/usr/bin/env bash
# Build a wheel, install it in a new environment, and use both commands outside the checkout.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
python=$root/.venv/bin/python
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

"$python" -m build --wheel --outdir "$work" "$root" >"$work/build.log" 2>&1 || { cat "$work/build.log"; exit 1; }
cd "$work"
"$python" -m venv env
env/bin/pip install --quiet --no-compile --constraint "$root/constraints.txt" ./*.whl
env/bin/dprobgd-run experiment=paper profile=quick data.n=5e4 repeats=1 output_dir=paper
test -s paper/figure1.pdf
test -s paper/claims.md
env/bin/dprobgd example wages.csv
env/bin/dprobgd fit wages.csv --target wage --epsilon 1 --output model.json
env/bin/dprobgd predict model.json wages.csv --output predictions.csv
echo "The installed wheel works."
