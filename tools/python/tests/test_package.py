import doctest
import inspect
import json
import runpy
import subprocess
import sys
from pathlib import Path

import linewave
import numpy as np

ROOT = Path(__file__).resolve().parents[3]


def test_the_example_measures_what_it_simulates(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(ROOT / "docs" / "examples" / "codebook.py")
    simulated, measured = names["simulated"], names["measured"]
    ideal_db = np.interp(-np.log(measured["ber"]), -np.log(simulated["ber"]), simulated["x"])
    np.testing.assert_allclose(measured["x"], ideal_db, atol=0.4)
    assert (tmp_path / "codebook.pdf").read_bytes().startswith(b"%PDF")


def test_the_stubs_match_the_extension(tmp_path):
    subprocess.run([sys.executable, "-m", "mypy.stubtest", "--concise", "linewave._core"], cwd=tmp_path, check=True)


def test_the_extras_are_not_needed():
    code = "import sys; sys.modules.update(pandas=None, matplotlib=None, distributed=None); import linewave;"
    run = subprocess.run(
        [sys.executable, "-c", code + "linewave.sweep(snr=0).to_pandas()"], capture_output=True, check=False
    )
    assert b"pip install 'linewave[pandas]'" in run.stderr


def example(name):
    return runpy.run_path(ROOT / "docs" / "examples" / name)


def test_the_greedy_detector_is_worse_than_ml_and_counted_rightly():
    names = example("greedy.py")
    ml, greedy = names["curves"]["ber"].reshape(2, -1)
    data = linewave.dataset(**names["LINK"], snr=4, count=20_000)
    wrong = names["greedy"](data.y, data.g, data.noise_variance) ^ data.labels
    np.testing.assert_allclose(greedy[0], np.mean([wrong >> bit & 1 for bit in range(7)]), rtol=0.12)
    assert np.all(ml < greedy)


def test_the_surface_agrees_with_its_numpy_model():
    names = example("ris.py")
    np.testing.assert_allclose(names["simulated"], names["expected"], rtol=0.06)


def test_the_learned_detector_comes_close_to_ml():
    learned, ml = example("learned.py")["summary"]["detectors"].values()
    assert ml["bit_errors"] > 1000 and learned["ber"] < 1.1 * ml["ber"]


def test_the_examples_in_the_docstrings_run():
    modules = [module for name, module in sys.modules.items() if name.partition(".")[0] == "linewave"]
    results = [doctest.testmod(module, extraglobs={"linewave": linewave, "np": np}) for module in modules]
    assert sum(own.failed for own in results) == 0 and sum(own.attempted for own in results) > 15


def test_the_typed_keywords_are_those_of_the_table():
    generated = runpy.run_path(ROOT / "tools" / "python" / "generate_keywords.py")["source"]()
    stored = (ROOT / "tools" / "python" / "package" / "linewave" / "_keywords.py").read_text()
    assert stored == generated, "run tools/python/generate_keywords.py"


def test_help_and_mypy_know_every_keyword(tmp_path):
    for function in (linewave.sweep, linewave.loopback, linewave.frames, linewave.dataset, linewave.Receiver):
        assert {"snr", "codebook", "k_factor"} <= set(inspect.signature(function).parameters)
    assert "k_factor: The power of a Rician" in linewave.sweep.__doc__
    lines = [
        "import linewave",
        "linewave.sweep(snr=range(3), tx=4)",
        "linewave.sweep(shceme='sm')",
        "linewave.link(fec=1)",
    ]
    checked = subprocess.run(
        [sys.executable, "-m", "mypy", "-c", "\n".join(lines)],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        check=False,
    )
    assert [line.split(":")[1] for line in checked.stdout.splitlines() if ": error:" in line] == ["3", "4"]


def test_the_package_carries_the_command(command_line):
    def run(*words):
        return subprocess.run([sys.executable, "-m", "linewave", *words], capture_output=True, text=True, check=False)

    assert json.loads(run("sweep", "--snr", "5", "--json").stdout) == command_line("sweep --snr 5")[0]
    refused = run("sweep", "--tx", "3")
    assert refused.returncode == 2 and "--tx" in refused.stderr
