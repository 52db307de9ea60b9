# yaml-language-server: $schema=study.schema.json
name: coverage
description: >-
  Do the integral estimator's 95% intervals and band cover in the paper's 18 cells, and does its
  limit covariance match the spread of the estimates? And do its intervals, and the pairwise
  estimator's, cover on gold standards that are not the paper's, and with few, long bursts? With
  exponential noise, the likelihood's are tried too.
seed: 1
replicates: 1000
estimators: [integral]
sizes: [5000, 10000, 20000]
intervals: true

scenarios:
  S0strong: &S0strong
    alpha: 0.7
    beta: 0.8
    gold: {phi: 0.7}
    poison: {mean_ratio: 2.5, sd_ratio: 0.8}
    sizes: [1000, 3000, 5000]
  S0weak: {<<: *S0strong, alpha: 0.3, beta: 0.2}
  S1: {alpha: 0.2, beta: 0.4, gold: {phi: 0.7}, poison: {mean_ratio: 1.5, sd_ratio: 0.8}}
  S2: {alpha: 0.2, beta: 0.4, gold: {phi: 0.7}, poison: {mean_ratio: 2, sd_ratio: 0.8}}
  S3: {alpha: 0.6, beta: 0.3, gold: {phi: 0.7}, poison: {mean_ratio: 1.5, sd_ratio: 0.8}}
  S4: {alpha: 0.6, beta: 0.3, gold: {phi: 0.5}, poison: {mean_ratio: 2, sd_ratio: 0.8}}
  S0strong_exact:
    <<: *S0strong
    sizes: [5000]
    replicates: 20000
    training: {kind: exact}
    intervals: false

  # As in beyond.yaml, with more replicates.
  ar2_smooth: &other
    alpha: 0.2
    beta: 0.4
    gold: {process: arma, ar: [0.42, 0.4], noise: {mean: 0.6, sd: 0.92}}
    poison: {mean_ratio: [1.5, 2], sd_ratio: 0.8}
    sizes: [5000]
    replicates: 400
    estimators: [pairwise, integral]
  ar2_cyclic: {<<: *other, gold: {process: arma, ar: [1.12, -0.6], noise: {mean: 1.6, sd: 0.8}}}
  skewed_noise:
    <<: *other
    gold: {phi: 0.7, noise: {distribution: expon}}
    estimators: [likelihood, pairwise, integral]
  # About 7 and 37 bursts. The pairwise estimator's penalty pulls away from so slow a chain.
  few_bursts:
    <<: *other
    alpha: 0.01
    beta: 0.03
    gold: {phi: 0.7}
    poison: {mean_ratio: 2, sd_ratio: 0.8}
    sizes: [1000, 5000]

tables:
  coverage: {kind: coverage, scenarios: [S0strong, S0weak, S1, S2, S3, S4]}
  coverage_other: {kind: coverage, scenarios: [ar2_smooth, ar2_cyclic, skewed_noise, few_bursts]}
  covariance: {kind: covariance, scenarios: [S0strong, S0strong_exact]}
