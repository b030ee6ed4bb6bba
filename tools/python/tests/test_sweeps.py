import pickle
import tempfile

import linewave
import numpy as np
import pytest
from layouts import layouts

BPSK = np.array([1, -1]).reshape(2, 1, 1)


def rayleigh_bpsk(snr_db):
    snr = 10 ** (np.asarray(snr_db) / 10)
    return 0.5 - 0.5 * np.sqrt(snr / (1 + snr))


def test_points_are_those_of_the_command_line(command_line):
    curves = linewave.sweep(scheme=["stlc-sm", "rsm"], tx=4, snr=np.arange(0, 11, 5), errors=200, seed=3)
    expected = command_line("sweep --scheme stlc-sm,rsm --tx 4 --snr 0,5,10 --errors 200 --seed 3")
    assert [point | {"config": None} for point in curves.points] == [point | {"config": None} for point in expected]
    assert curves["bits"].dtype == np.int64 and len(curves.by_label()) == 2


def test_an_own_codebook_follows_theory():
    curve = linewave.sweep(codebook=BPSK, rx=1, snr=[0, 10], errors=4000)
    np.testing.assert_allclose(curve["ber"], rayleigh_bpsk([0, 10]), rtol=0.06)


def test_any_layout_of_an_array_gives_the_same_counts():
    random = np.random.default_rng(1)
    codebook, channel = (random.integers(-8, 9, (*shape, 2)) @ [1, 1j] / 8 for shape in [(8, 3, 2), (2, 3)])
    curves = [
        linewave.sweep(codebook=own, channel=matrix, snr=2, errors=300)
        for own, matrix in zip(layouts(codebook), layouts(channel), strict=True)
    ]
    assert len({(curve["bits"][0], curve["bit_errors"][0]) for curve in curves}) == 1


@pytest.mark.parametrize(
    ("keywords", "kind", "cause"),
    [
        ({"shceme": "rsm"}, TypeError, "did you mean 'scheme'"),
        ({"tx": [2, 4]}, TypeError, "`tx`"),
        ({"snr": 1j}, TypeError, "`snr`"),
        ({"resume": "yes"}, TypeError, "True or False"),
        ({"codebook": [["a"]]}, TypeError, "numbers"),
        ({"client": "tcp://127.0.0.1:1"}, TypeError, "Client"),
        ({"scheme": "none"}, ValueError, "none"),
        ({"tx": -1}, ValueError, "`tx`"),
        ({"tx": 2.5}, ValueError, "`tx`"),
        ({"snr": [0, np.nan]}, ValueError, "`snr`"),
        ({"snr": []}, ValueError, "`snr`"),
        ({"snr": range(10**12)}, ValueError, "10000"),
        ({"codebook": np.ones((4, 2))}, ValueError, "codeword, port, slot"),
        ({"codebook": np.arange(3).reshape(3, 1, 1)}, ValueError, "^`codebook`.*power of two"),
        ({"codebook": BPSK * np.nan}, ValueError, "^`codebook`"),
        ({"codebook": np.broadcast_to(1.0, (2**16, 2**16, 16))}, ValueError, "limit"),
        ({"channel": {"h": np.ones((1, 1, 2, 2))}}, ValueError, "time_s"),
    ],
)
def test_bad_arguments_name_their_cause(keywords, kind, cause):
    with pytest.raises(kind, match=cause):
        linewave.sweep(**keywords)


def test_arrays_leave_no_files(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    linewave.sweep(codebook={"mine": BPSK}, snr=0)
    with pytest.raises(ValueError, match="mine"):
        linewave.sweep(codebook={"mine": 0 * BPSK}, snr=0)
    assert not list(tmp_path.iterdir())


def test_a_saved_sweep_of_an_array_resumes_and_reads_back(tmp_path):
    settings = {"codebook": BPSK, "snr": [0, 5], "csv": tmp_path / "curve.csv"}
    linewave.sweep(errors=20, **settings)
    resumed = linewave.sweep(errors=500, resume=True, **settings)
    assert list(resumed["bits"]) == list(linewave.sweep(codebook=BPSK, snr=[0, 5], errors=500)["bits"])
    assert linewave.read(settings["csv"]).points == resumed.points
    with pytest.raises(ValueError, match="other values"):
        linewave.sweep(resume=True, **settings | {"codebook": 1j * BPSK})


def test_results_convert_and_plot_with_bars_and_theory():
    curve = linewave.sweep(scheme="siso", mod="bpsk", snr=[0, 10, 100], max_bits=1e5)
    assert list(curve.to_pandas()["bit_errors"]) == list(curve["bit_errors"])
    ax = curve.plot(label="_$5 radio$")
    markers, _, (bars,) = ax.containers[0]
    (theory,) = [line for line in ax.lines if line.get_gid() == "exact"]
    assert list(markers.get_ydata()) == list(curve["ber"][:2]) and ax.get_yscale() == "log"
    np.testing.assert_allclose(bars.get_segments()[0][:, 1], [curve["ber_low"][0], curve["ber_high"][0]])
    np.testing.assert_allclose(theory.get_ydata()[:2], rayleigh_bpsk([0, 10]), rtol=1e-3)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [r" _\$5 radio\$", "exact"]
    assert "no errors" in ax.get_legend().get_title().get_text()
    with pytest.raises(ValueError, match="no point"):
        curve.plot(show="sinr_db")


def test_a_grid_has_flat_columns_and_is_drawn_over_any_of_them():
    curves = linewave.sweep(snr=15, vary={"tx": [2, 4], "csi_error": np.array([0, 0.01])}, tag={"room": "<lab>"})
    assert list(zip(curves["tx"], curves["csi_error"], strict=True)) == [(2, 0), (2, 0.01), (4, 0), (4, 0.01)]
    assert curves["ber"][3] == linewave.sweep(snr=15, tx=4, csi_error=0.01)["ber"][0]
    assert set(curves.to_pandas()["tag_room"]) == {"<lab>"}
    ax = curves.plot(x="csi_error")
    assert [list(bars[0].get_xdata()) for bars in ax.containers] == [[0, 0.01]] * 2 and ax.get_xlabel() == "CSI error"
    assert ax.get_legend().get_texts()[1].get_text() == "STLC-SM 4×2, QPSK, JML (3 bit/use)"


def test_results_are_joined_pickled_saved_and_shown(tmp_path):
    parts = [
        linewave.sweep(codebook={"<b>": BPSK}, snr=snr, csi_error=error) for snr, error in [(0, 0), (5, 0), (5, 0.1)]
    ]
    joined = pickle.loads(pickle.dumps(parts[0].join(*parts[1:])))
    assert [len(curve.points) for curve in joined.by_label().values()] == [2, 1]
    for name in ("all.csv", "all.jsonl"):
        joined.save(tmp_path / name)
        assert list(linewave.read(tmp_path / name)["bit_errors"]) == list(joined["bit_errors"])
    joined.save(tmp_path / "all.pdf")
    assert (tmp_path / "all.pdf").read_bytes().startswith(b"%PDF")
    table = joined._repr_html_()
    assert "<b>" not in table and "ber_high" in table and f">{joined['bit_errors'][0]}<" in table


@pytest.mark.parametrize("keywords", [{"codebook": np.ones((2, 1, 1))}, {"channel": np.ones((3, 3))}])
def test_an_error_names_the_keyword_that_was_given(keywords):
    with pytest.raises(ValueError, match=f"^`{next(iter(keywords))}`"):
        linewave.sweep(**keywords)
