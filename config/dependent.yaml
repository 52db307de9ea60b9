# yaml-language-server: $schema=study.schema.json
name: dependent
description: >-
  Poison that is itself an AR(1) process, as in the H4M of the paper's section 2.1. How far does its
  dependence bias the estimators that take it as independent, and what does the exact likelihood
  gain over the split-data one of Vandekerkhove (2005)? Does h4m hold up when the poison is not
  normal?
seed: 1
replicates: 100
estimators: [h4m, likelihood, pairwise, integral, sup]
sizes: [5000]

# S2, with the poison's mean and sd as they are there, whatever its coefficient.
x-S2: &S2 {alpha: 0.2, beta: 0.4, gold: {phi: 0.7}}
x-poison: &poison {mean_ratio: 2, sd_ratio: 0.8}
# Poison of another law, which overlaps the gold standard more.
x-copula: &copula {phi: 0.8, mean_ratio: 1.5, sd_ratio: 1}
x-other-law: &other-law {<<: *S2, replicates: 50, intervals: true}

scenarios:
  S2:
    <<: *S2
    poison: {<<: *poison, phi: [-0.8, -0.4, 0, 0.4, 0.6, 0.8, 0.9]}
    intervals: true
  split:
    <<: *S2
    poison: {<<: *poison, phi: [-0.8, 0, 0.9]}
    estimators: [h4m, extras:split_in_5, extras:split_in_2]
    replicates: 30
  exponential:
    <<: *other-law
    poison: {<<: *copula, marginal: {distribution: expon}}
  two_humps:
    <<: *other-law
    poison:
      <<: *copula
      marginal: {distribution: mixture, components: [{mean: -2, sd: 0.7}, {mean: 2, sd: 0.7}]}
  heavy_tails:
    <<: *other-law
    poison: {<<: *copula, marginal: {distribution: t, shape: {df: 3}}}

tables:
  gain: {kind: gain, scenarios: [S2]}
  coverage: {kind: coverage, scenarios: [S2]}
  gain_laws: {kind: gain, scenarios: [exponential, two_humps, heavy_tails]}
  coverage_laws: {kind: coverage, scenarios: [exponential, two_humps, heavy_tails]}
  gain_split: {kind: gain, scenarios: [split]}
  paired_split: {kind: paired, scenarios: [split]}
  paired: {kind: paired, scenarios: [S2], estimators: [h4m, likelihood]}
  standard_errors: {kind: standard_errors, scenarios: [S2], estimators: [h4m]}

figures:
  bias: {kind: bias, scenarios: [S2]}
  zip: {kind: zip, scenarios: [S2_phi0.8]}
