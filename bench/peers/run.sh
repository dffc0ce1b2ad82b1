#!/usr/bin/env bash
# Time one warm inference of MODEL, RUNS times, in each system that setup.sh installed under DIR.
# onnxruntime always makes 300 runs. Standard output gets one JSON object per system:
#   peer, parties
#   ms         each run's milliseconds, dealing included
#   max_error  the worst error over max(1, largest output), against onnxruntime (for onnxruntime, against NumPy)
#   clock      what the milliseconds cover
set -euo pipefail

fail() {
    echo "run.sh: $1" >&2
    exit "${2:-1}"
}

[[ $# -eq 3 && $3 =~ ^[1-9][0-9]*$ ]] || fail "usage: run.sh DIR MODEL.onnx RUNS (RUNS at least 1)" 2
dir=$1 model=$2 runs=$3
here=$(dirname "$0")
[[ -f $model ]] || fail "no model at $model"
for peer in onnxruntime spu crypten; do
    "$dir/$peer/bin/python" -c "import importlib.util as u; assert u.find_spec('$peer')" 2>/dev/null ||
        fail "$peer is not installed in $dir; run $here/setup.sh $dir"
done

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
task=$scratch/task.json

drive() {
    local peer=$1 label=$2
    shift 2
    echo "timing $label on $model" >&2
    "$dir/$peer/bin/python" "$here/drive_$peer.py" "$@" || fail "$label failed on $model"
}

drive onnxruntime onnxruntime "$model" "$task"
drive spu "SPU semi2k" "$task" "$runs" semi2k
drive crypten CrypTen "$task" "$runs"
drive spu "SPU ABY3" "$task" "$runs" ABY3
