"""A file for each site, in any compression, and with only the svmlight columns that the site uses."""

import bz2
import gzip
import io
import json
import lzma

import numpy as np
import pyarrow.parquet as pq
import pytest
from sklearn.datasets import dump_svmlight_file
from sklearn.linear_model import Ridge
from sklearn.preprocessing import scale

from rayrcd.numerics import machine

PACKED = {"a.svm.bz2": bz2.compress, "b.svm.XZ": lzma.compress, "c.svm.gz": gzip.compress, "d.svm": bytes}


def run(cli, folder, keys):
    (folder / "job.toml").write_text(f'[problem]\nkind = "ridge"\ndata = "*.svm*"\n{keys}\n')
    return cli("run", folder / "job.toml", "--out", folder / "out", run__engine="inline", run__tol=1e-12)


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("zero_based", [False, True])
def test_svmlight_sites_that_never_use_the_first_or_the_last_index(zero_based, standardize, cli, tmp_path):
    random = np.random.default_rng(0)
    X, y = random.normal(size=(4, 10, 4)).round(3), random.normal(size=(4, 10)).round(3)
    X[0, :, 2:] = X[1, :, 0] = X[2, :, 0] = X[2, :, 3] = 0
    for (name, pack), rows, targets in zip(PACKED.items(), X, y, strict=True):
        buffer = io.BytesIO()
        dump_svmlight_file(rows, targets, buffer, zero_based=zero_based)
        (tmp_path / name).write_bytes(pack(buffer.getvalue()))
    done = run(cli, tmp_path, f"standardize = {json.dumps(standardize)}")
    assert done.exit_code == 0, done.output
    pooled = X.reshape(40, 4)
    model = Ridge(1.0).fit(scale(pooled) if standardize else pooled, y.ravel())
    solution = pq.read_table(tmp_path / "out" / "solution.parquet")
    assert solution["node"].to_pylist() == ["a", "b", "c", "d"]
    assert solution["x"][0].as_py() == pytest.approx([*model.coef_, model.intercept_], abs=1e-4)


def test_r_row_names_are_the_nodes_of_an_allocation(cli, tmp_path):
    (tmp_path / "costs.txt").write_text('"c2" "upper"\n"gas" 1 NA\n"hydro" 1 2\n"coal" 3 NA\n')
    (tmp_path / "links.txt").write_text("coal gas\ngas hydro\n")
    job = '[problem]\nkind = "allocation"\ndata = "costs.txt"\ntotal = 10\n[network]\nfile = "links.txt"\n'
    (tmp_path / "job.toml").write_text(job)
    cli("run", tmp_path / "job.toml", "--out", tmp_path / "out", run__engine="inline", run__tol=1e-12)
    solution = pq.read_table(tmp_path / "out" / "solution.parquet").to_pydict()
    assert solution["node"] == ["coal", "gas", "hydro"]
    assert np.ravel(solution["x"]) == pytest.approx([2, 6, 2], abs=1e-4)


def test_names_that_differ_by_case_get_a_warning_from_any_file(cli, tmp_path):
    for name in ("St. Ives", "st ives"):
        (tmp_path / f"{name}.svm").write_text("1 1:1\n2 1:3\n")
    assert "differ only by case" in run(cli, tmp_path, "").output
    (tmp_path / "t.csv").write_text("node,x\nUlm,1\nulm,2\n")
    (tmp_path / "g.csv").write_text("Ulm,ulm\n")
    for network in ("", '[network]\nfile = "g.csv"\n'):
        (tmp_path / "job.toml").write_text(f'[problem]\nkind = "average"\ndata = "t.csv"\n{network}')
        done = cli("run", tmp_path / "job.toml", "--out", tmp_path / str(len(network)), run__engine="inline")
        assert done.output.count("'Ulm', 'ulm'") == 1


def test_sparse_rows_that_would_not_fit_once_dense(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(machine, "memory", lambda: 10**8)
    (tmp_path / "a.svm").write_text("1 9000:1\n" * 1000)
    done = run(cli, tmp_path, "")
    assert done.exit_code == 2 and "9,000,000 cells" in done.output
