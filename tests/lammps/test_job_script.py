"""deploy/gpu_job.slurm, with the real `lmp` and a stand-in for srun."""

import os
import subprocess
from pathlib import Path

from lammps_session import TIMEOUT, environment, lammps, launcher

JOB = Path(__file__).parents[2] / "deploy" / "gpu_job.slurm"
# As srun does, it starts two tasks, which find each other only with the right --mpi.
SRUN = """#!/bin/bash
echo "$@" >> calls
if [ "$1" = --mpi=pmi2 ]; then exec "{mpirun}" -n 2 "${{@:4}}"; fi
"${{@:4}}" && "${{@:4}}"
"""


def submit(folder, mpi):
    (folder / "srun").write_text(SRUN.format(mpirun=launcher()))
    (folder / "srun").chmod(0o755)
    (folder / "in.job").write_text(
        "region box block 0 9 0 9 0 9\ncreate_box 1 box\npair_style ictp\n"
    )
    variables = environment(
        PATH=f"{folder}:{os.environ['PATH']}",
        LMP=str(lammps().executable),
        SLURM_MPI_TYPE=mpi,
        SLURM_CPUS_PER_TASK="4",
        SLURM_JOB_ID="7",
    )
    return subprocess.run(
        ["bash", JOB, "in.job"], cwd=folder, env=variables, capture_output=True, timeout=TIMEOUT
    )


def test_the_tasks_form_one_run(tmp_path):
    assert submit(tmp_path, "pmi2").returncode == 0
    assert "by 2 MPI processor grid" in (tmp_path / "log.7").read_text()
    assert "--cpus-per-task=4" in (tmp_path / "calls").read_text()


def test_tasks_that_stay_apart_do_not_run_the_input(tmp_path):
    done = submit(tmp_path, "none")
    assert done.returncode == 1 and b"srun --mpi=list" in done.stderr
    assert not (tmp_path / "log.7").exists()
