"""The inputs for a DFT code: a folder for each frame, into which its output comes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from ase import Atoms

from ictp.config.reading import ReadOptions
from ictp.config.writing import CODES
from ictp.data.seeds import read_seeds
from ictp.data.stream import format_name
from ictp.data.writers.codes import locate_template, open_template
from ictp.data.writers.structures import input_files, write_structures
from ictp.data.writers.template import Template
from ictp.errors import ICTPError
from ictp.files.writing import write_file

# For each format: the name of an input, and what to do with it.
INPUTS = {
    "extxyz": ("structure.xyz", "Compute each one, and save the output in its folder"),
    "traj": ("structure.traj", "Compute each one, and save the output in its folder"),
    "cif": ("structure.cif", "Compute each one, and save the output in its folder"),
    "vasp": (
        "POSCAR",
        "Run VASP in each, with your settings in INCAR, and POTCAR as in POTCAR.spec",
    ),
    "espresso-in": ("pw.in", "Run `pw.x -in pw.in > pw.out` in each"),
    "aims": ("geometry.in", "Run `aims > aims.out` in each, with your settings in control.in"),
    "castep-cell": ("structure.cell", "Run CASTEP in each, with your settings in structure.param"),
}


def choose_format(
    structures: Sequence[str], form: str | None, template: str | None
) -> tuple[str, str | None]:
    """The format and the template. What the user left open follows the files of the structures."""
    if template:
        own = locate_template(template)[0]
        if form not in (None, own):
            raise ICTPError(f"--template is an input of {CODES[own]}, not of --format {form}.")
        return own, template
    forms = [format_name(Path(name)) for name in structures]
    first = "espresso-in" if "espresso-in" in forms else forms[0] if forms[0] in CODES else "extxyz"
    form = form or str(first)
    return form, structures[forms.index(form)] if form in CODES and form in forms else None


@dataclass(frozen=True)
class DftFolders:
    root: Path
    form: str
    template: Template | None

    def folder(self, number: int) -> Path:
        return self.root / f"{number:04}"

    def instructions(self, numbers: Sequence[int], resume_command: str) -> str:
        name, task = INPUTS[self.form]
        first, last = (self.folder(numbers[end]) / name for end in (0, -1))
        lines = [
            f"Waiting for DFT on {len(numbers)} frames: {first} to {last}."
            if len(numbers) > 1
            else f"Waiting for DFT on {first}.",
            f"{task}. It must be a single point with energy, forces and stress.",
            f"Then go on with: {resume_command}",
        ]
        if self.form == "espresso-in" and not self.template:
            lines.insert(2, "The settings are generic. A run with --template would take your own.")
        return "\n".join(lines)

    def write_input(self, number: int, atoms: Atoms) -> None:
        """Leave one that is there, since the user may have changed it."""
        path = self.folder(number) / INPUTS[self.form][0]
        if path.exists():
            return
        path.parent.mkdir(parents=True, exist_ok=True)
        if self.form not in CODES:
            write_structures(path, [atoms], self.form)
            return
        template = self.template or open_template(self.form)
        for name, content in input_files(path.name, atoms, self.form, template, number).items():
            if not path.with_name(name).exists():
                write_file(path.with_name(name), content)


def read_for_dft(
    files: Sequence[str],
    say: Callable[[str], None],
    root: Path | None,
    form: str | None = None,
    template_file: str | None = None,
    alloy: bool = False,
    elements: tuple[str, ...] | None = None,
) -> tuple[dict[Path, list[Atoms]], DftFolders | None]:
    """The structures of each file. With a `root`, also folders whose inputs take their settings."""
    template, options = None, ReadOptions(elements=elements)
    if root:
        form, template_file = choose_format(files, form, template_file)
        if form in CODES:
            path = locate_template(template_file)[1] if template_file else None
            template = open_template(form, path, elements=options.elements)
    by_file = read_seeds(files, options, say, alloy, template)
    if template:
        template.include(by_file)
    return by_file, DftFolders(root, str(form), template) if root else None
