#!/bin/sh
# Installs the last commit without extras, from a wheel and from a git URL, and runs the demo with
# each, outside the checkout. PYTHON names the interpreter, and further arguments go to uv.
set -eu
checkout=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
"${PYTHON:-python3}" -m venv tools
tools/bin/python -m pip install --quiet uv
git clone --quiet "$checkout" source
tools/bin/uv build --quiet --wheel --python tools/bin/python --out-dir dist source
for package in dist/*.whl "git+file://$work/source"; do
    rm -rf clean noiseflow-demo
    tools/bin/uv venv --quiet --python tools/bin/python clean
    tools/bin/uv pip install --quiet --python clean/bin/python "$@" "$package"
    clean/bin/noiseflow demo
    grep -q "split-step migration" noiseflow-demo/report.html
done
