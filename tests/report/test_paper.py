import dataclasses
import io
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import bayestsm as bt


@pytest.fixture(scope="module")
def subjects(posterior, qmle):
    hostile = dataclasses.replace(qmle.data, source=r"a_b & 50% #1 {x} ~^\ $|*<.csv")
    changes = np.random.default_rng(0).normal(0, 0.01, 500)
    rows = pd.DataFrame({"change": changes, "var": 0.0233, "es": 0.0267})
    return [
        (posterior, qmle),
        (dataclasses.replace(qmle, data=hostile, converged=False), None),
        (bt.compare({"nuts": posterior, "qmle": qmle}, holdout=0), None),
        (bt.read_forecasts(rows, level=0.01), None),
        (bt.intervals(qmle, "newey-west", progress=False), None),
    ]


def test_every_format_has_the_same_rows(subjects):
    for subject, beside in subjects:
        csv, markdown, latex = (bt.table(subject, f, beside) for f in ("csv", "markdown", "latex"))
        count = len(pd.read_csv(io.StringIO(csv)))
        rows = [line for line in markdown.splitlines() if line.startswith("| ")]
        assert len(rows) == count + 2 and len({row.count(" | ") for row in rows}) == 1
        body = latex.partition(r"\endhead")[2].partition(r"\bottomrule")[0].strip().splitlines()
        assert len(body) == count and {row.count(" & ") for row in body} == {rows[0].count(" | ")}
        assert latex.isascii()


def test_the_numbers_are_the_fits_and_the_caption_has_the_verdict(subjects, qmle):
    table = pd.read_csv(io.StringIO(bt.table(qmle, "csv")), index_col=0)
    np.testing.assert_allclose(table["estimate"], qmle.summary()["estimate"], rtol=1e-12)
    (row,) = [line for line in bt.table(qmle).splitlines() if "mean[slope]" in line]
    unit, estimate = (cell.strip() for cell in row.split("|")[2:4])
    assert unit == "%" and float(estimate) == pytest.approx(
        100 * qmle.estimate["mean"][1], abs=0.05
    )
    latex = bt.table(subjects[1][0], "latex")
    assert "NOT converged" in latex and r"a\_b \& 50\% \#1" in latex and "$-$" in latex


def test_captions_have_the_grades_and_the_kind_of_standard_error(subjects, qmle):
    beside, _, compared, backtest, intervals = subjects
    assert "Standard errors: sandwich." in bt.table(beside[0], beside=qmle)
    assert f"qmle: {qmle.grade}" in bt.table(compared[0])
    for study, _ in backtest, intervals:
        assert f"Graded {study.grade}." in bt.table(study)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_compiles_and_fits_the_page(subjects, tmp_path):
    body = "".join(bt.table(subject, "latex", beside) for subject, beside in subjects)
    start = (
        r"\documentclass{article}\usepackage[margin=1in]{geometry}\usepackage{booktabs,longtable}"
    )
    (tmp_path / "a.tex").write_text(start + "\\begin{document}\n" + body + r"\end{document}")
    line = ["pdflatex", "-interaction=nonstopmode", "a.tex"]
    done = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0 and "Overfull" not in done.stdout, done.stdout


def test_files_and_refusals(command, qmle, tmp_path):
    qmle.save(saved := tmp_path / "fit.nc")
    file = tmp_path / "t.tex"
    assert command("report", saved, "--table", file)[0] == 0
    labelled = file.read_text("utf-8").split(r"\label{tab:t}")
    assert len(labelled) == 2 and "".join(labelled) == bt.table(qmle, "latex")
    assert command("intervals", saved, "--table", tmp_path / "robust.md")[0] == 0
    assert "with newey-west intervals, of afns0" in (tmp_path / "robust.md").read_text("utf-8")
    assert "--overwrite" in command("compare", saved, saved, "--table", file)[2]
    assert ".tex, .md, .csv" in command("fit", "afns0", "--table", tmp_path / "t.doc")[2]
    for arguments in (qmle.data,), (qmle, "html"), (qmle, "csv", qmle):
        with pytest.raises(bt.InputError):
            bt.table(*arguments)
