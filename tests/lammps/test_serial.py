"""The pair style compiles for a LAMMPS without MPI, whose stubs offer only a part of it."""

from pathlib import Path

from ictp.plugin.lammps import find_headers
from lammps_session import compile_cpp, lammps

PLUGIN = Path(__file__).parents[2] / "lammps_plugin"
# What the style may use of those stubs. Their collectives take no pointers to const.
STUBS = """
#pragma once
#define MPI_STUBS
#define MPI_STATUS_IGNORE nullptr
using MPI_Comm = int;
using MPI_Request = int;
enum { MPI_COMM_WORLD, MPI_INT, MPI_DOUBLE, MPI_CHAR, MPI_BYTE, MPI_SUM, MPI_MIN, MPI_MAX };
enum { MPI_ANY_SOURCE = -1, MPI_MAX_PROCESSOR_NAME = 128 };
struct MPI_Status { int MPI_SOURCE; };
int MPI_Get_processor_name(char*, int*), MPI_Comm_rank(int, int*), MPI_Comm_size(int, int*);
int MPI_Isend(void*, int, int, int, int, int, int*);
int MPI_Irecv(void*, int, int, int, int, int, int*);
int MPI_Recv(void*, int, int, int, int, int, MPI_Status*), MPI_Wait(int*, MPI_Status*);
int MPI_Barrier(int), MPI_Bcast(void*, int, int, int, int);
int MPI_Allreduce(void*, void*, int, int, int, int);
int MPI_Allgather(void*, int, int, void*, int, int, int);
int MPI_Reduce_scatter(void*, void*, int*, int, int, int);
"""


def test_the_style_needs_no_more_than_the_stubs(tmp_path):
    (tmp_path / "mpi.h").write_text(STUBS)
    source = "".join(f'#include "{path}"\n' for path in sorted(PLUGIN.glob("pair/*.cpp")))
    ours = (PLUGIN, PLUGIN.parent / "kernels/include")
    folders = (f"-I{folder}" for folder in (tmp_path, *ours, find_headers(lammps(), None)))
    names = ('-DICTP_TORCH_VERSION=""', '-DICTP_TORCH_LIBRARY=""')
    assert compile_cpp(tmp_path / "pair.o", source, "-c", *folders, *names).is_file()
