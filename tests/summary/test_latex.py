"""A real TeX compiles the summary, where one is installed."""

import re
import shutil
import subprocess

import pytest

from .test_summary import relabelled

LABELS = [r"50%_a&b $x$ \input{x} [1]~^#", 'a--b <|> `q\' "q"', "Zürich Łąka þ", "北京 Ωμ 🙂 " * 9]


@pytest.mark.parametrize("engine", ["pdflatex", "xelatex", "lualatex"])
def test_it_compiles_and_fits_the_page(engine, frame, tmp_path):
    if shutil.which(engine) is None:
        pytest.skip(f"{engine} is not installed")
    body = relabelled(frame, LABELS).summary().as_latex()
    source = rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "page.tex").write_text(source, encoding="utf-8")
    command = [engine, "-interaction=nonstopmode", "-no-shell-escape", "page.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=120, check=False)
    log = done.stdout.decode(errors="replace")
    assert done.returncode == 0, log
    beyond_the_text = re.findall(r"Overfull \\hbox \(([\d.]+)pt", log)
    assert max(map(float, beyond_the_text), default=0) < 72  # The margin is wider than an inch.
