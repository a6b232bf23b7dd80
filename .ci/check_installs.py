"""Install the package in three ways, and run the README's first example after each.

Every install goes into a fresh environment outside the checkout, with no extra.
"""

import re
import subprocess
import sys
import tempfile
import textwrap
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
WITHOUT_EXTRAS = """
import importlib.resources
from sklearn_hetero.datasets import read_sleep_edf
from sklearn_hetero.plotting import HypnogramDisplay

assert importlib.resources.files("sklearn_hetero").joinpath("py.typed").is_file()
for extra, call in [
    ("[sleep]", lambda: read_sleep_edf("psg.edf", "hypnogram.edf")),
    ("[plot]", lambda: HypnogramDisplay.from_predictions([0], [0])),
]:
    try:
        call()
    except ImportError as error:
        assert extra in str(error), error
    else:
        raise AssertionError(f"worked without the extra {extra}")
"""


def first_example() -> str:
    readme = (ROOT / "README.rst").read_text(encoding="utf-8")
    block = re.search(r"code-block:: python\n((?:\n|   .*\n)+)", readme)
    return textwrap.dedent(block[1])


def run(*command: str | Path, cwd: Path) -> None:
    subprocess.run(command, check=True, cwd=cwd)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run(sys.executable, "-m", "build", "-q", "--outdir", folder, ROOT, cwd=folder)
        sources = [*folder.glob("*.whl"), *folder.glob("*.tar.gz")]
        for number, source in enumerate([*sources, f"git+{ROOT.as_uri()}"]):
            print(f"Installing {source}", flush=True)
            venv.create(folder / f"env{number}")
            python = folder / f"env{number}" / "bin" / "python"
            pip = [sys.executable, "-m", "pip", "--python", python]
            run(*pip, "install", "-q", "--no-compile", source, cwd=folder)
            script = first_example() + WITHOUT_EXTRAS
            run(python, "-W", "error", "-c", script, cwd=folder)
