#!/usr/bin/env bash
# Install the systems strnn is compared with, one virtual environment each (5 GB in all).
# Needs x86-64 Linux and Python 3.11, which PYTHON may name.
set -euo pipefail

[[ $# -eq 1 ]] || { echo "usage: setup.sh DIR" >&2; exit 2; }
here=$(dirname "$0")
python=${PYTHON:-python3.11}

if [[ $("$python" -V) != "Python 3.11."* ]]; then
    echo "setup.sh: the pinned packages need Python 3.11; point PYTHON at one" >&2
    exit 1
fi

for peer in onnxruntime spu crypten; do
    echo "installing $peer in $1/$peer" >&2
    "$python" -m venv "$1/$peer"
    "$1/$peer/bin/python" -m pip install --quiet --disable-pip-version-check --no-deps --no-compile \
        --requirement "$here/requirements-$peer.txt"
    "$1/$peer/bin/python" -c "import $peer"
done
