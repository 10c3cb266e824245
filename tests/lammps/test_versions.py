"""Which LAMMPS the plugin accepts. A preloaded library makes the real one claim another version."""

import re
import shutil
from pathlib import Path

import pytest

from ictp.plugin import PLUGIN_FILE
from ictp.plugin.lammps import find_headers
from ictp.plugin.mpi import find_mpi_headers
from lammps_session import Session, compile_cpp, lammps, lmp_command

PLUGIN = Path(__file__).parents[2] / "lammps_plugin"
CLAIM = """
extern "C" {
const char* heading = "\\nLarge-scale Atomic/Molecular Massively Parallel Simulator - %s\\n\\n";
int lammps_version(void*) { return %d; }
const void* lammps_extract_global(void*, const char*) { return "%s"; }
}
"""


def claiming(folder, version, commit="(unknown)", number=0):
    """A library to preload, which answers for LAMMPS when it is asked its version."""
    compile_cpp(folder / "claim.so", CLAIM % (version, number, commit), "-shared", "-fPIC")
    return "./claim.so"


def includes(headers):
    mpi = find_mpi_headers(lammps().mpi, lammps().executable, headers, None)
    ours = (PLUGIN, PLUGIN.parent / "kernels/include")
    return [f"-I{folder}" for folder in (*ours, headers, mpi, PLUGIN / "missing_headers")]


@pytest.fixture(scope="module")
def for_develop(tmp_path_factory):
    """The variables that select a plugin built for a commit of the branch `develop`."""
    folder = tmp_path_factory.mktemp("develop")
    shutil.copy(lammps().plugin_folder / "libictp_pair.so", folder)
    names = {"VERSION": "31 March 2026", "UPDATE": "Development", "COMMIT": "patch-7-gabc"}
    options = [f'-DICTP_LAMMPS_{name}="{value}"' for name, value in names.items()]
    options += ["-shared", "-fPIC", *includes(find_headers(lammps()))]
    compile_cpp(folder / PLUGIN_FILE, '#include "entry/plugin.cpp"', *options)
    return {"LAMMPS_PLUGIN_PATH": str(folder), "ICTP_PLUGIN_DIR": str(folder)}


@pytest.mark.parametrize("heading", ["31 March 2026 - Development", "{}"])
def test_develop_is_accepted(tmp_path, for_develop, heading):
    claim = claiming(tmp_path, heading, "patch-7-gabc", 20260332)
    with Session(tmp_path, lmp_command(), preload=claim, **for_develop) as lmp:
        assert "manybody 1" in lmp.send(
            "pair_style ictp", 'print "manybody $(is_active(pair,manybody))"'
        )


def test_another_commit_of_develop_is_refused(tmp_path, for_develop):
    claim = claiming(tmp_path, "31 March 2026 - Development", "patch-9-gdef", 20260332)
    with Session(tmp_path, lmp_command(), preload=claim, **for_develop) as lmp:
        error = lmp.refuse("pair_style ictp")
    assert "patch-7-gabc (" in error and "is LAMMPS 31 Mar 2026 - Development - patch-9" in error


def test_the_real_update_is_read(tmp_path, for_develop):
    with Session(tmp_path, lmp_command(), **for_develop) as lmp:
        assert f"but this is LAMMPS {lammps().full_version} (" in lmp.refuse("pair_style ictp")


@pytest.mark.parametrize("version", ["29 Aug 2024", "{}", "{} - Update 41", "{} - Development"])
def test_another_version_or_update_is_refused(tmp_path, version):
    version = version.format(lammps().version)
    with Session(tmp_path, lmp_command(2), preload=claiming(tmp_path, version)) as lmp:
        error = lmp.refuse("pair_style ictp")
    assert f"built for LAMMPS {lammps().full_version} (" in error
    assert f"but this is LAMMPS {version} (" in error and "ictp build-plugin" in error


def test_without_a_heading_the_number_decides(tmp_path):
    with Session(tmp_path, lmp_command(), preload=claiming(tmp_path, "{}", number=20240829)) as lmp:
        assert "but this is LAMMPS 29 Aug 2024 (" in lmp.refuse("pair_style ictp")


def test_the_headers_need_not_include_json(tmp_path):
    """As those of 22 Jul 2025 up to Update 2 do not."""
    headers = tmp_path / "headers"
    shutil.copytree(find_headers(lammps()), headers, ignore=shutil.ignore_patterns("json*"))
    source = '#include "pair/atom_view.cpp"'
    assert compile_cpp(tmp_path / "view.o", source, "-c", *includes(headers)).is_file()


@pytest.mark.parametrize(
    "absent",
    [("get_fix_mask",), ("nfix", "fmask", "ncompute", r"n_\w+")],
    ids=["2 Aug 2023", "develop"],
)
def test_members_of_modify_that_some_versions_lack(tmp_path, absent):
    headers = shutil.copytree(find_headers(lammps()), tmp_path / "headers")
    header = headers / "modify.h"
    header.write_text(re.sub(rf"\b({'|'.join(absent)})\b", r"\1_is_absent", header.read_text()))
    users = [path for path in PLUGIN.glob("*/*.cpp") if '"modify.h"' in path.read_text()]
    assert PLUGIN / "pair/purpose.cpp" in users
    source = "\n".join(f'#include "{path}"' for path in users)
    compile_cpp(tmp_path / "unused", source, "-fsyntax-only", *includes(headers))
