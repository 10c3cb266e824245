import pytest

HELP = """
Large-scale Atomic/Molecular Massively Parallel Simulator - {version}
Git info (HEAD / {commit})

MPI v3.1: {mpi}

Active compile time flags:

-DLAMMPS_{sizes}

Installed packages:

{packages}

List of individual style options included in this LAMMPS executable
"""


@pytest.fixture
def script():
    """Writes an executable shell script."""

    def written(path, body):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"#!/bin/sh\n{body}\n")
        path.chmod(0o755)
        return path

    return written


@pytest.fixture
def lammps_tree(tmp_path, script, monkeypatch):
    """Makes a source tree without MPI, whose build/lmp only answers as `lmp -h` does."""
    monkeypatch.setenv("ICTP_PLUGIN_DIR", str(tmp_path / "plugin"))
    monkeypatch.delenv("LAMMPS_PLUGIN_PATH", raising=False)

    def made(
        version="29 Aug 2024 - Update 3",
        mpi="LAMMPS MPI STUBS for LAMMPS version 29 Aug 2024",
        sizes="SMALLBIG",
        packages="MANYBODY PLUGIN",
        commit="stable_29Aug2024_update3",
        update="Update 3",
    ):
        tree = tmp_path / "my lammps"
        text = HELP.format(version=version, mpi=mpi, sizes=sizes, packages=packages, commit=commit)
        script(tree / "build" / "lmp", f"cat <<'END'{text}END")
        (tree / "src" / "STUBS").mkdir(parents=True, exist_ok=True)
        (tree / "src" / "pair.h").touch()
        (tree / "src" / "version.h").write_text(
            '#define LAMMPS_VERSION "29 Aug 2024"\n'
            + f'#define LAMMPS_UPDATE "{update}"\n' * bool(update)
        )
        (tree / "src" / "STUBS" / "mpi.h").write_text("#define MPI_STUBS\n")
        return tree

    return made
