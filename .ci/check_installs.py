"""Install the package in three ways, and run the README's examples from the wheel.

Every install goes into a fresh environment outside the checkout, with no extra. Each
must load the bundled spectra, and stage a generated recording with the bundled weights.
"""

import re
import subprocess
import sys
import tempfile
import textwrap
import venv
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
WITHOUT_EXTRAS = """
import importlib.resources
from sklearn_hetero.datasets import fetch_sleep_edf, load_sleep_spectra
from sklearn_hetero.plotting import HypnogramDisplay

assert importlib.resources.files("sklearn_hetero").joinpath("py.typed").is_file()
assert load_sleep_spectra().data.shape == (841, 225)
for extra, call in [
    ("[sleep]", lambda: fetch_sleep_edf([0], data_home="nights")),
    ("[plot]", lambda: HypnogramDisplay.from_predictions([0], [0])),
]:
    try:
        call()
    except ImportError as error:
        assert extra in str(error), error
    else:
        raise AssertionError(f"worked without the extra {extra}")
"""


def examples() -> str:
    readme = (ROOT / "README.rst").read_text(encoding="utf-8")
    blocks = re.findall(r"code-block:: python\n((?:\n|   .*\n)+)", readme)
    return "".join(map(textwrap.dedent, blocks))


def write_recording(path: Path, seconds: int = 600) -> None:
    """Write one EEG of red noise at 100 Hz, as an EDF file."""
    fields = [("0", 8), ("X", 80), ("X", 80), ("01.01.20", 8), ("22.00.00", 8)]
    fields += [(512, 8), ("", 44), (seconds, 8), (1, 8), (1, 4), ("EEG Fpz-Cz", 16)]
    fields += [("", 80), ("uV", 8), (-500, 8), (500, 8), (-32768, 8), (32767, 8)]
    fields += [("", 80), (100, 8), ("", 32)]
    header = "".join(f"{value:<{width}}" for value, width in fields)
    noise = np.random.default_rng(0).normal(0, 400, 100 * seconds)
    samples = np.convolve(noise, 0.95 ** np.arange(100), mode="same")
    path.write_bytes(header.encode() + samples.astype("<i2").tobytes())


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
            script = (examples() if number == 0 else "") + WITHOUT_EXTRAS
            run(python, "-W", "error", "-c", script, cwd=folder)

            write_recording(folder / f"night{number}.edf")
            command = python.with_name("sklearn-hetero")
            run(command, "stage", f"night{number}.edf", cwd=folder)
            _, *epochs = (folder / f"night{number}-stages.csv").read_text().splitlines()
            assert len(epochs) == 20, epochs
            assert all("Fpz-Cz" in epoch for epoch in epochs), epochs
