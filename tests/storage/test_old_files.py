"""Files of release 0.2.0 load whole, and answer as their results did before they were saved."""

import gzip
import json
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import glmreserve as gr
from tests.helpers import quiet, said
from tests.storage.claims import monthly_claims
from tests.storage.old_reviews import FOLDER, MAKERS, answers

ANSWERS = json.loads((FOLDER / "answers.json").read_text())


def unzipped(name, folder):
    path = folder / f"{name}.json"
    path.write_bytes(gzip.decompress((FOLDER / f"{name}.json.gz").read_bytes()))
    return path


@pytest.mark.parametrize("name", [name for name in MAKERS if name != "simulated_unpaid_march"])
def test_an_old_file_gives_the_old_answers(name, tmp_path):
    path = unzipped(name, tmp_path)
    loaded = gr.load(path)
    figures = json.loads(path.read_text())["results"][-1]["figures"]
    stored_periods = np.array(figures["periods"]["values"])[1:]
    assert_allclose(quiet(answers, loaded), ANSWERS[name], rtol=1e-7)
    assert_allclose(loaded.by_calendar()["se"], np.hypot(*stored_periods[:, 1:].T), rtol=1e-12)
    assert "nan" not in str(loaded.summary()).lower()
    assert quiet(gr.risk_margin, loaded, discount=0.03).margin > 0


@pytest.mark.parametrize("name", ["unpaid_march", "selection_march"])
def test_an_old_file_serves_the_next_review_and_can_be_saved_again(name, tmp_path):
    loaded = pickle.loads(pickle.dumps(gr.load(unzipped(name, tmp_path))))
    gr.save(loaded, tmp_path / "again.json")
    loaded = gr.load(tmp_path / "again.json")
    assert_allclose(quiet(answers, loaded), ANSWERS[name], rtol=1e-7)
    for valuation in ("2023-06-30", "2023-12-31"):
        later = monthly_claims(valuation)[0]
        assert quiet(loaded.actual_vs_expected, later).by_origin()["se"].notna().all()


def test_errors_that_an_old_simulation_lacks_are_near_its_own_and_warned_of(tmp_path):
    name = "simulated_unpaid_march"
    loaded = gr.load(unzipped(name, tmp_path))
    found, text = said(answers, loaded)
    assert "scaled to the simulated total" in text
    assert_allclose(np.array(found)[:, 0], np.array(ANSWERS[name])[:, 0], rtol=0.01)
    # The error of 200 replicates is itself known only to 5%.
    assert_allclose(found, ANSWERS[name], rtol=0.15)


def test_no_expression_runs_to_rebuild_an_error(tmp_path):
    path = unzipped("unpaid_march", tmp_path)
    document = json.loads(path.read_text())
    mark = tmp_path / "ran"
    code = f"open('{mark.as_posix()}', 'w').close() is None"
    document["results"][0]["recipe"]["options"]["exclude"] = code
    path.write_text(json.dumps(document))
    (fit,) = [quiet(gr.load, path)._unviewed]
    with pytest.raises(gr.ModelError, match="refit"):
        fit.estimate("dev == 60")
    assert not mark.exists()
