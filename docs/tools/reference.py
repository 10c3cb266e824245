"""Write docs/reference/ from the code. `make reference` runs this."""

from pathlib import Path

from api_page import api_page
from flag_pages import commands_page, settings_page

FOLDER = Path(__file__).parents[1] / "reference"
_NOTICE = "<!-- `make reference` writes this page from the code. Edit that, not this. -->"


def pages() -> dict[Path, str]:
    blocks = {"commands": commands_page(), "settings": settings_page(), "api": api_page()}
    return {
        FOLDER / f"{name}.md": "\n\n".join([_NOTICE, *parts]) + "\n"
        for name, parts in blocks.items()
    }


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
