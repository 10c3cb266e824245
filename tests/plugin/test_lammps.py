import pytest

from ictp import ICTPError
from ictp.plugin.lammps import find_headers, find_lammps
from ictp.plugin.mpi import MPICH, OPEN_MPI, SERIAL, find_launcher, find_mpi_headers


@pytest.mark.parametrize(
    ("line", "family"),
    [
        ("LAMMPS MPI STUBS for LAMMPS version 29 Aug 2024", SERIAL),
        ("Open MPI v4.1.4, package: Debian OpenMPI, ident: 4.1.4", OPEN_MPI),
        ("MPICH Version:      4.3.1", MPICH),
        ("Intel(R) MPI Library 2021.9 for Linux* OS", MPICH),
    ],
)
def test_the_build_is_read_from_the_help(lammps_tree, line, family):
    lammps = find_lammps(root=lammps_tree(mpi=line, sizes="BIGBIG"))
    assert (lammps.version, lammps.sizes, lammps.mpi) == ("29 Aug 2024", "bigbig", family)
    assert lammps.wheel is None


@pytest.mark.parametrize(
    ("build", "message"),
    [
        ({"version": "29 Sep 2021 - Update 2"}, "29 Sep 2021.*needs 2 Aug 2023"),
        ({"version": "15 Jun 2023"}, "15 Jun 2023.*needs 2 Aug 2023"),
        ({"version": "unknown"}, "does not answer as LAMMPS"),
        ({"packages": "MANYBODY"}, "PKG_PLUGIN"),
        ({"sizes": "GZIP"}, "integer sizes"),
    ],
)
def test_an_unsupported_lammps_is_refused_by_name(lammps_tree, build, message):
    with pytest.raises(ICTPError, match=message):
        find_lammps(root=lammps_tree(**build))


def test_a_tree_must_hold_one_executable(lammps_tree, script, tmp_path):
    with pytest.raises(ICTPError, match="no LAMMPS executable"):
        find_lammps(root=tmp_path)
    tree = lammps_tree()
    script(tree / "src" / "lmp_mpi", "")
    with pytest.raises(ICTPError, match=r"several.*lmp_mpi.*--lmp"):
        find_lammps(root=tree)
    assert find_lammps(str(tree / "build" / "lmp"), tree).version == "29 Aug 2024"


def test_headers_are_found_in_a_tree_and_in_a_prefix(lammps_tree):
    tree = lammps_tree()
    lammps = find_lammps(root=tree)
    assert find_headers(lammps) == tree / "src"
    assert find_mpi_headers(SERIAL, lammps.executable, tree / "src", None) == tree / "src/STUBS"
    (tree / "include").mkdir()
    (tree / "src").rename(tree / "include" / "lammps")
    assert find_headers(lammps, tree) == tree / "include" / "lammps"


def test_a_lammps_without_headers_is_told_which_source_to_get(lammps_tree):
    tree = lammps_tree()
    lammps = find_lammps(root=tree)
    (tree / "src" / "pair.h").unlink()
    with pytest.raises(ICTPError, match=r"source of .* 2024 - Update 3.*--lmp .* --lammps SOURCE"):
        find_headers(lammps)


@pytest.mark.parametrize(
    ("executable", "update", "headers"),
    [
        ("22 Jul 2025 - Update 3", "Update 3", "29 Aug 2024 - Update 3"),
        ("29 Aug 2024 - Update 3", "Update 1", "29 Aug 2024 - Update 1"),
        ("29 Aug 2024 - Update 3", "", "29 Aug 2024"),
        ("29 Aug 2024", "Development", "29 Aug 2024 - Development"),
    ],
)
def test_headers_of_another_version_are_refused(lammps_tree, executable, update, headers):
    tree = lammps_tree(version=executable, update=update)
    with pytest.raises(ICTPError, match=rf"is LAMMPS {headers}, but .* is {executable}\."):
        find_headers(find_lammps(root=tree), tree)


@pytest.mark.parametrize(
    ("update", "commit", "kept"),
    [
        ("Development", "patch_29Aug2024-512-g13c57ab9b5", "patch_29Aug2024-512-g13c57ab9b5"),
        ("Development", "(unknown)", ""),
        ("Update 3", "stable_29Aug2024_update3-modified", ""),
    ],
)
def test_the_commit_counts_only_between_releases(lammps_tree, update, commit, kept):
    tree = lammps_tree(version=f"29 Aug 2024 - {update}", update=update, commit=commit)
    lammps = find_lammps(root=tree)
    assert (lammps.version, lammps.update, lammps.commit) == ("29 Aug 2024", update, kept)
    assert find_headers(lammps) == tree / "src"


def test_the_mpi_of_the_executable_wins_over_that_on_the_path(lammps_tree, script):
    tree = lammps_tree(mpi="Open MPI v5.0.3")
    lmp = tree / "build" / "lmp"
    headers = tree / "open mpi"
    headers.mkdir()
    (headers / "mpi.h").write_text("#define OPEN_MPI 1\n")
    script(tree / "bin" / "mpicxx.openmpi", f"echo 'g++ -I\"{headers}\" -lmpi'")
    script(tree / "bin" / "mpirun.openmpi", "echo HYDRA build details")
    launcher = script(tree / "bin" / "mpiexec", "echo 'mpiexec (OpenRTE) 4.1.4'")
    assert find_mpi_headers(OPEN_MPI, lmp, tree / "src", None) == headers
    assert find_launcher(OPEN_MPI, lmp) == launcher
    with pytest.raises(ICTPError, match=r"the mpi\.h of Open MPI, but .* uses MPICH"):
        find_mpi_headers(MPICH, lmp, tree / "src", headers)


def test_the_lammps_from_pypi_is_recognised():
    lammps = find_lammps()
    assert lammps.wheel is not None
    assert lammps.mpi == MPICH
    assert find_headers(lammps) == lammps.wheel / "include" / "lammps"
