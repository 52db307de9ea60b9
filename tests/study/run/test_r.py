"""Estimators in R. Most of these skip without Rscript on the PATH."""

import shutil

import numpy as np
import pytest
from helpers import estimates, fit_all, run_in_process, write_study

from markov_poisoning.errors import InputError
from markov_poisoning.study.run.cell import Cell
from markov_poisoning.study.run.plan import Plan
from markov_poisoning.study.run.record import Record
from markov_poisoning.study.spec.load import load_study

needs_r = pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
SCRIPT = """\
source("helper.R")
estimate <- function(series, training, label = "", shift = 0) {
  print("chatter")
  list(alpha = mean(series) + shift, beta = cor(training$first, training$second), alpha_se = ERROR,
       draw = runif(1), process = Sys.getpid(), letters = nchar(label))
}
calls <- 0
moody <- function(series, training) {
  calls <<- calls + 1
  if (calls == 1) warning("careful")
  if (calls == 2) stop("no <root>")
  if (calls == 3) quit(status = 3)
  c(0.1, 0.2)
}
late <- function(series, training) {
  source(paste0("inner", ".R"), local = TRUE)
  c(0.1, 0.2)
}
fickle <- function(series, training) {
  draws <- c(runif(1), rnorm(1))
  RNGkind("Wichmann-Hill", "Box-Muller")
  draws
}
named <- function(series, training) {
  calls <<- calls + 1
  low <- quantile(0:1, 0.1)
  high <- quantile(0:1, 0.2)
  switch(calls,
    c(low, 0.2), c(p = 0.1, p = 0.2), c(beta = high, alpha = low),
    c(alpha = low, beta = high, converged = NA, on_boundary = NA, steps = NA)
  )
}
"""


@pytest.fixture
def script(here):
    (here / "my script.R").write_text(SCRIPT)
    (here / "helper.R").write_text("ERROR <- 0.5\n")
    return here


def entry(function="estimate", **more):
    return [{"name": "theirs", "r": f"my script.R:{function}"} | more]


@needs_r
def test_r_gets_the_data_and_a_seed_and_starts_once_a_batch(script):
    arguments = {"shift": 2, "label": 'é"); stop("x'}
    results, _ = run_in_process(script, estimators=entry(arguments=arguments), batch_size=2)
    fits, cell = estimates(script), Cell.of(results.study.scenarios[0], 200)
    means = [cell.trajectory(k).values.mean() + 2 for k in range(1, 5)]
    correlations = [np.corrcoef(cell.training(k).pairs())[0, 1] for k in range(1, 5)]
    np.testing.assert_allclose(fits[["alpha", "beta"]].T, [means, correlations], rtol=1e-12)
    assert fits[["process", "draw"]].nunique().tolist() == [2, 4]
    assert set(fits["alpha_se"]) == {0.5} and set(fits["letters"]) == {12}

    run_in_process(script, estimators=entry(), batch_size=4)
    assert estimates(script)["draw"].equals(fits["draw"])


@needs_r
def test_rs_errors_and_its_death_are_failed_rows(script):
    run_in_process(script, estimators=entry("moody"))
    fits = estimates(script).fillna({"error": ""})
    assert fits["error"].tolist() == [
        "",
        "RError: no <root>",
        "ChildProcessError: R ended, with status 3",
        "",
    ]
    assert fits["warnings"][0] == "RWarning: careful" and fits["beta"][3] == 0.2


@needs_r
def test_an_edit_to_a_sourced_file_refits_only_that_estimator(tmp_path, monkeypatch):
    names = []
    for error in ("0.5", "0.6"):
        path = write_study(tmp_path / error, estimators=["sup", *entry()])
        monkeypatch.chdir(path.parent)
        (path.parent / "my script.R").write_text(SCRIPT)
        (path.parent / "helper.R").write_text(f"ERROR <- {error}\n")
        names.append(set(Plan(load_study([path])).batches))
    (renamed,) = names[1] - names[0]
    assert "/own." in renamed


@needs_r
def test_a_file_that_a_fit_sources_is_recorded_with_the_code_that_ran(script):
    (script / "inner.R").write_text("x <- 1\n")
    fit_all(script, estimators=entry("late"))
    assert "inner.R" in Record.of(script / "fits").code


@needs_r
def test_a_fit_that_changes_the_generator_changes_no_later_draw(script):
    together = fit_all(script, estimators=entry("fickle"), replicates=2)
    apart = fit_all(script, estimators=entry("fickle"), replicates=2, batch_size=1)
    assert together["error"].isna().all() and together.equals(apart)


@needs_r
def test_stray_names_do_no_harm_and_na_is_not_true(script):
    run_in_process(script, estimators=entry("named"))
    fits = estimates(script)
    np.testing.assert_allclose(fits[["alpha", "beta"]], [[0.1, 0.2]] * 4)
    assert fits["converged"].tolist() == [True, True, True, False]
    assert not fits["on_boundary"].any() and fits["steps"].isna().all()


@needs_r
@pytest.mark.parametrize(
    ("wrong", "words"),
    [
        (entry("estimat"), "names no function of my script.R. Did you mean 'estimate'"),
        (entry(arguments={"shfit": 1}), "takes no argument 'shfit'"),
        ([{"r": "broken.R:f"}], "cannot be run by R .*unexpected"),
    ],
)
def test_a_mistake_in_r_is_refused_before_any_job(script, wrong, words):
    (script / "broken.R").write_text("f <- function(")
    with pytest.raises(InputError, match=words):
        load_study([write_study(script, estimators=wrong)])


def test_a_missing_r_is_named_before_any_job(script, monkeypatch):
    monkeypatch.setenv("PATH", str(script))
    with pytest.raises(InputError, match=r"estimators\[1\].r: .* Rscript is not on the PATH"):
        load_study([write_study(script, estimators=entry())])
