#!/usr/bin/env bash
# Train, deploy, and melt TaVCrW in LAMMPS on two ranks. `make demo` runs this.
#   [RANKS=N] bash examples/demo.sh [FOLDER [LAMMPS ARGUMENTS ...]]
set -euo pipefail

examples=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
folder=${1:-$examples/../runs/demo}
mkdir -p "$folder"
cd "$folder"
ranks=${RANKS:-2}
export OMP_NUM_THREADS=1

step() { printf '\n== %s\n\n' "$1"; }

step "1/4 Train a new model on 96 frames. Their labels come from UNEP-v1, not from DFT."
ictp train --train "$examples/tavcrw/demo_train.xyz" --valid "$examples/tavcrw/demo_valid.xyz" \
    --out train --overwrite --preset fast --epochs 200 --threads 1

step "2/4 Deploy: freeze the model for LAMMPS."
python -m ictp.deploy train/model.ckpt -o model.pt

step "3/4 Run: heat the alloy at zero pressure. c_solid is the solid fraction."
# LAMMPS keeps the first value of a variable, so the user's come first.
mpirun -np "$ranks" lmp -in "$examples/md/in.heating" "${@:2}" -var size 7 -var steps 10000

step "4/4 Look."
python "$examples/md/heating.py" "$PWD" --must-melt --note "Model trained on UNEP-v1 labels, not on DFT"
echo "The errors of each epoch are in $PWD/train/learning_curves.png"
