"""The command, on a few quick cases."""

import json
import os
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numba
import pypdfium2
import pytest
from click.testing import CliRunner

from stagewise import engine
from stagewise.engine.binary import curtailment, thresholds
from stagewise.service.cli import main
from stagewise.service.validation import catalogue, installation

LOAD = catalogue.load


@pytest.fixture(autouse=True)
def cases(monkeypatch, tmp_path):
    chosen = [case for case in LOAD() if case.method in ("Curtailment", "Dose ladder")]
    monkeypatch.setattr(catalogue, "load", lambda: chosen)
    monkeypatch.chdir(tmp_path)
    return chosen


def validate(*arguments):
    return CliRunner().invoke(main, ["validate", *arguments], catch_exceptions=False)


def failed_methods(report):
    return [case["method"] for case in json.loads(Path(report).read_text())["cases"] if not case["passed"]]


def test_a_bare_run_writes_one_self_contained_page(cases, tmp_path, monkeypatch):
    monkeypatch.setenv("STAGEWISE_DATABASE_URL", "not a URL")
    result = validate()
    assert (result.exit_code, result.stdout.split(":")[0]) == (0, "PASSED")
    (report,) = tmp_path.iterdir()
    page = report.read_text()
    assert report.name == "stagewise-validation.html" and not re.search(r"href=|src=|url\(", page)
    for text in (engine.VERSION, numba.__version__, installation.describe().engine_digest, cases[0].source, "± 1e-09"):
        assert text in page


def test_the_suffix_picks_the_format(cases):
    assert validate("--output", "a.PDF").exit_code == validate("--output", "a.json").exit_code == 0
    assert "PASSED: all 5 cases" in pypdfium2.PdfDocument("a.PDF")[0].get_textpage().get_text_range()
    report = json.loads(Path("a.json").read_text())
    assert report["passed"] and {"stagewise", "python", "numpy", "scipy", "numba"} < set(report["versions"])
    assert report["cases"][-1]["source"] == cases[-1].source
    doses = [1, 2, 3, 5, 8, 13, 21]
    assert report["cases"][-1]["values"] == [
        {"path": "doses", "expected": doses, "obtained": doses, "tolerance": "exact", "passed": True}
    ]


def test_a_swapped_kernel_fails_its_cases_and_no_others(monkeypatch):
    def one_too_low(*arguments):
        bounds = thresholds.threshold_bounds(*arguments)
        bounds.futility[:-1] -= bounds.futility[:-1] >= 0
        return bounds

    monkeypatch.setattr(curtailment, "threshold_bounds", one_too_low)
    result = validate("--output", "a.json")
    assert (result.exit_code, failed_methods("a.json")) == (1, ["Curtailment"] * 3)
    assert "Curtailment, stochastic: characteristics.power is" in result.stdout and "FAILED: 3 of 5" in result.stdout


def test_an_engine_that_raises_fails_and_the_rest_still_run(monkeypatch):
    monkeypatch.setattr(curtailment, "threshold_bounds", lambda *arguments: 1 / 0)
    result = validate()
    page = Path("stagewise-validation.html").read_text()
    assert result.exit_code == 1 and "Curtailment, stochastic: INTERNAL" in result.stdout
    assert "Dose ladder, Fibonacci: pass" in page and "Curtailment, stochastic: FAIL" in page


@pytest.mark.parametrize(
    "change",
    [
        {"expect": {"doses.7": 34}},
        {"request": {}, "expect": {"doses": {"absent": True}}},
        {"route": "design/gone:compute"},
        {"expect": {"error.status": "INVALID_ARGUMENT"}},
        {"expect": {"doses.0": {"about": 1}}},
    ],
)
def test_a_missing_value_or_an_error_fails(cases, change):
    cases[:] = [replace(cases[-1], **change)]
    assert (validate("--output", "a.json").exit_code, failed_methods("a.json")) == (1, ["Dose ladder"])


@pytest.mark.parametrize(
    ("output", "cause"), [("none/a.html", "No such file"), ("a.txt", ".html, .pdf, .json"), (".", "is a directory")]
)
def test_a_report_that_cannot_be_written_stops_before_the_run(output, cause, tmp_path):
    result = validate("--output", output)
    assert result.exit_code == 2 and cause in result.stderr and "Running" not in result.stderr
    assert not list(tmp_path.iterdir())


def test_lost_cases_fail_and_leave_an_earlier_report(monkeypatch, tmp_path):
    monkeypatch.setattr(catalogue, "load", LOAD)
    monkeypatch.setattr(catalogue, "FOLDER", tmp_path)
    Path("a.html").write_text("earlier")
    result = validate("--output", "a.html")
    assert result.exit_code == 1 and "binary.json cannot be read" in result.stderr
    assert Path("a.html").read_text() == "earlier"


def test_the_digests_are_those_that_the_manual_s_commands_give():
    manual = (Path(__file__).parents[3] / "docs" / "validation.md").read_text()
    commands = re.search(r"```sh\n(digest.*?)```", manual, re.DOTALL)[1]
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    listed = subprocess.check_output(commands, shell=True, env=os.environ | path, text=True)
    installed = installation.describe()
    assert listed.split()[::2] == [installed.engine_digest, installed.cases_digest]
