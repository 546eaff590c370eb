"""The tutorial runs as written, on real Kafka."""

import re

import pytest

from devtools.topics import unique_name
from tests.docs.pages import ROOT, blocks
from tests.docs.test_readme import run_shell


@pytest.mark.filterwarnings("ignore::stream_mil.BinningWarning")
def test_the_model_predicts_the_same_from_the_topic_as_from_the_frame(
    brokers, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    ours = {"localhost:9092": brokers, "tumours-": f"{unique_name('tumours')}-"}
    names = {}
    for block in blocks(ROOT / "docs" / "tutorial.md"):
        code = re.sub("|".join(ours), lambda word: ours[word[0]], block.code)
        if block.language == "sh":
            run_shell(code, tmp_path)
        elif block.language == "python":
            exec(code, names)

    X, served = names["X_test"], names["served"]
    assert X.isna().any(axis=None)
    assert served.equals(names["bins"].transform(X).rename_axis("row"))
    assert (names["from_topic"] == names["pipeline"].predict_proba(X)).all()
    assert len(set(names["from_topic"][:, 1])) > 100
