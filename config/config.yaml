# yaml-language-server: $schema=study.schema.json
name: paper
description: >-
  The numerical section of Lacour and Vandekerkhove's paper, with its estimators as it defines them.
  Its scenarios are S0strong to S4, and S0strong_clt checks its central limit theorem. We add
  sup_local and S4_k1.5, because the printed rows of sup and of S4 resemble them more than what the
  text defines. That is our inference, which the authors have not confirmed. The count of printed
  figures to quote is that of the audit (make audit), which has 20 or more times the replicates. The
  test in this report is weaker, and so passes some figures that the audit rejects.
seed: 1
replicates: 100
estimators: [integral, sup, sup_local]
sizes: [5000, 10000, 20000]
published: {figures: published.csv, covariances: published_covariance.csv}

scenarios:
  S0strong: &S0strong
    alpha: 0.7
    beta: 0.8
    gold: {process: ar1, phi: 0.7}
    poison: {distribution: normal, mean_ratio: 2.5, sd_ratio: 0.8}
    sizes: [1000, 3000, 5000]
  S0weak:
    <<: *S0strong
    alpha: 0.3
    beta: 0.2
  S1:
    alpha: 0.2
    beta: 0.4
    gold: {process: ar1, phi: 0.7}
    poison: {distribution: normal, mean_ratio: 1.5, sd_ratio: 0.8}
  S2:
    alpha: 0.2
    beta: 0.4
    gold: {process: ar1, phi: 0.7}
    poison: {distribution: normal, mean_ratio: 2, sd_ratio: 0.8}
  S3:
    alpha: 0.6
    beta: 0.3
    gold: {process: ar1, phi: 0.7}
    poison: {distribution: normal, mean_ratio: 1.5, sd_ratio: 0.8}
  S4: &S4
    alpha: 0.6
    beta: 0.3
    gold: {process: ar1, phi: 0.5}
    poison: {distribution: normal, mean_ratio: 2, sd_ratio: 0.8}
  # The printed rows of S4 resemble this poison more than the one in the paper's text.
  S4_k1.5:
    <<: *S4
    poison: {distribution: normal, mean_ratio: 1.5, sd_ratio: 0.8}
    printed_as: S4
  # The central limit theorem, with one training sample for each n.
  S0strong_clt:
    <<: *S0strong
    replicates: 10000
    estimators: [integral]
    training: {replicates_per_sample: 10000}
    printed_as: S0strong

tables:
  table1:
    kind: bias_sd
    scenarios: [S0strong, S0weak]
    estimators: [integral, sup]
    caption: Strong observability (the paper's Table 1).
  table2:
    kind: bias_sd
    scenarios: [S1, S2, S3, S4]
    estimators: [integral, sup]
    caption: Lower observability (the paper's Table 2).
  comparison:
    kind: comparison
    scenarios: [S0strong, S0weak, S1, S2, S3, S4, S4_k1.5]
  covariance:
    kind: covariance
    scenarios: [S0strong_clt]
    caption: >-
      This table neither confirms nor refutes the limit theorem. The theorem takes the gold
      standard as known, but each n here has a single training sample, whose error moves the whole
      matrix and is not in the ± shown. At n = 1,000 the edge of Θ also cuts the spread short. So
      the rows need not settle at the limit. With the gold standard known exactly, simulation and
      theory agree to within 4%: see S0strong_exact in results/coverage/tables/covariance.md.

figures:
  model: {kind: model}
  trajectory:
    kind: trajectory
    scenarios: &six [S0strong, S0weak, S1, S2, S3, S4]
  histograms: {kind: histograms, scenarios: *six, estimators: [integral, sup]}
  bivariate: {kind: bivariate, scenarios: [S0strong_clt]}
  poison_cdf: {kind: poison_cdf, scenarios: [S0strong], sizes: [1000, 5000]}
  observed_cdf: {kind: observed_cdf, scenarios: [S0strong], sizes: [1000, 5000]}
