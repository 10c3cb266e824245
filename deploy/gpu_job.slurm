#!/bin/bash
# LAMMPS on several nodes, with four MPI ranks for each GPU:  sbatch gpu_job.slurm in.alloy
# NOT RUN under Slurm by us, who have no cluster. See README.md beside this file.
# A rank uses one core, and one core cannot keep a large GPU busy. Take fewer ranks if each would
# have under 30,000 atoms. Without MPS, a GPU in exclusive-process mode takes only one task.
# See docs/gpu.md.
#
#SBATCH --job-name=ictp
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=16
#SBATCH --gpus-per-node=4
#SBATCH --cpus-per-task=1
#SBATCH --time=04:00:00
set -euo pipefail
input=${1:?Name the LAMMPS input}

# Load the modules that LAMMPS and the plugin were built with, and set these three.
LMP=${LMP:-/path/to/lammps/bin/lmp}
export LAMMPS_PLUGIN_PATH=${LAMMPS_PLUGIN_PATH:-/path/that/ictp-build-plugin/printed}
# One of `srun --mpi=list`, as your site's guide says: mostly pmix for Open MPI, pmi2 for MPICH and
# Intel MPI, and cray_shasta on a Cray.
MPI=${SLURM_MPI_TYPE:-pmix}

# Some versions of srun do not take --cpus-per-task over from the job.
start=(srun --mpi="$MPI" --cpus-per-task="${SLURM_CPUS_PER_TASK:-1}" --kill-on-bad-exit=1 "$LMP")

# With the wrong --mpi, each task would run the whole input alone, and all write the same files.
greeting=$("${start[@]}" -in /dev/null -log none)
if [[ $(grep -c '^LAMMPS (' <<<"$greeting") != 1 ]]; then
  echo "With --mpi=$MPI the tasks do not form one run. Choose another of: srun --mpi=list" >&2
  exit 1
fi

# The input should say `pair_style ictp device cuda`. Then a rank without a GPU stops the job,
# where `device auto` would go on, slowly, on the CPU.
"${start[@]}" -in "$input" -log "log.$SLURM_JOB_ID"
