# yaml-language-server: $schema=study.schema.json
name: beyond
description: >-
  The likelihood and pairwise estimators against both contrasts: in the paper's 18 cells, on poisons
  that are not normal, and on gold standards that are not first-order and Gaussian.
seed: 1
replicates: 200
estimators: [likelihood, pairwise, integral, sup]
sizes: [5000, 10000, 20000]
intervals: true
decoding: true
published: {figures: published.csv}

# The chain of S1 and S2, with their near and far poison.
x-small: &small {alpha: 0.2, beta: 0.4, gold: {phi: 0.7}, sizes: [5000]}
x-other: &other {<<: *small, replicates: 60, batch_size: 15} # a richer likelihood is far slower
x-place: &place {mean_ratio: [1.5, 2], sd_ratio: 0.8}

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
  # The printed rows of S4 resemble k = 1.5, so only that is set against them.
  S4: &S4
    alpha: 0.6
    beta: 0.3
    gold: {phi: 0.5}
    poison: {mean_ratio: 2, sd_ratio: 0.8}
    printed_as: none
  S4_k1.5:
    <<: *S4
    poison: {mean_ratio: 1.5, sd_ratio: 0.8}
    printed_as: S4
    estimators: [likelihood]
    intervals: false

  skewed: {<<: *small, poison: {<<: *place, distribution: expon}}
  heavy: {<<: *small, poison: {<<: *place, distribution: t, shape: {df: 3}}}
  bounded: {<<: *small, poison: {<<: *place, distribution: uniform}}
  bimodal:
    <<: *small
    poison: {<<: *place, distribution: mixture, components: [{mean: -2}, {mean: 2}]}

  # All have the mean of S1's gold standard, and a correlation of 0.7 between neighbours.
  ar2_smooth:
    <<: *other
    gold: {process: arma, ar: [0.42, 0.4], noise: {mean: 0.6, sd: 0.92}}
    poison: *place
  ar2_cyclic:
    <<: *other
    gold: {process: arma, ar: [1.12, -0.6], noise: {mean: 1.6, sd: 0.8}}
    poison: *place
  skewed_noise:
    <<: *other
    gold: {phi: 0.7, noise: {distribution: expon}}
    poison: *place

  # No autoregression describes these. One folds back like a tent, and one saws between two levels.
  tent: &threshold
    <<: *other
    gold:
      process: custom
      function: extras:threshold
      arguments: {left: 0.9, right: -1.4, top: 3, jump: 0}
    poison: {mean: 2, sd: 1}
    training: {kind: series}
    replicates: 30
  saw:
    <<: *threshold
    gold:
      process: custom
      function: extras:threshold
      arguments: {left: 0.9, right: 0.9, top: 3, jump: -6}

tables:
  gain_paper: {kind: gain, scenarios: [S0strong, S0weak, S1, S2, S3, S4]}
  gain_printed:
    kind: gain
    scenarios: [S0strong, S0weak, S1, S2, S3, S4_k1.5]
    estimators: [likelihood]
  gain_poisons: {kind: gain, scenarios: [skewed, heavy, bounded, bimodal]}
  gain_golds: {kind: gain, scenarios: [ar2_smooth, ar2_cyclic, skewed_noise]}
  gain_thresholds:
    kind: gain
    scenarios: [tent, saw]
    estimators: [pairwise, likelihood, integral, sup]
  gain_pairwise:
    kind: gain
    scenarios: [S0strong, S0weak, S1, S2, S3, S4]
    estimators: [pairwise, integral]
  paired:
    kind: paired
    scenarios: [S1, S2, S3, tent, saw]
    sizes: [5000]
    estimators: [pairwise, likelihood, integral]
  standard_errors: {kind: standard_errors, scenarios: [S1, S2, S3], sizes: [5000]}
  time: {kind: time, scenarios: [S1, S2, ar2_smooth, tent]}

figures:
  methods: {kind: methods}
  zip: {kind: zip, scenarios: [S1, S2], sizes: [5000]}
