# yaml-language-server: $schema=study.schema.json
name: theorems
description: >-
  Do the paper's four theorems and its two proposals hold in simulation? The easy scenario is its
  S0strong, and the hard one its S1. F0 and G0 are known exactly, as the theorems assume. Three
  controls break LinInd, and there the estimates should not converge.
seed: 1
estimators: [integral, sup]
training: {kind: exact}
sizes: [2000, 8000, 32000]

x-easy: &easy {alpha: 0.7, beta: 0.8, gold: {phi: 0.7}, poison: {mean_ratio: 2.5, sd_ratio: 0.8}}
x-hard: &hard {alpha: 0.2, beta: 0.4, gold: {phi: 0.7}, poison: {mean_ratio: 1.5, sd_ratio: 0.8}}
x-law: &law
  poison_law: true
  measures: [{function: "extras:at_median", returns: [z, size, square]}]

scenarios:
  easy: {<<: [*easy, *law], sizes: [500, 2000, 8000, 32000], replicates: 600}
  hard: {<<: [*hard, *law], sizes: [2000, 8000, 32000, 128000], replicates: 300}
  # Decoding is slower, and needs fewer replicates.
  easy_decoded: {<<: *easy, sizes: [500, 2000, 8000, 32000], estimators: [integral], decoding: true}
  hard_decoded: {<<: *hard, estimators: [integral], decoding: true}
  # T1 vanishes.
  independent: {<<: *hard, gold: {phi: 0}, unidentified: true}
  # T2 vanishes.
  same_law: {<<: *hard, poison: {mean_ratio: 1, sd_ratio: 1}, unidentified: true}
  # Neither vanishes, but they are proportional. The poison is independent, as up + down = 1.
  two_states:
    alpha: 0.1
    beta: 0.3
    gold: {process: custom, function: "extras:two_states", arguments: {up: 0.15, down: 0.15}}
    poison: {process: custom, function: "extras:two_states", arguments: {up: 0.9, down: 0.1}}
    training: {kind: series}
    unidentified: true

titles:
  easy_decoded: easy, decoded
  hard_decoded: hard, decoded
  independent: φ = 0
  same_law: F₁ = F₀
  two_states: two states
  at_median_z: mean of Z
  at_median_size: mean of |Z|
  at_median_square: mean of Z²

tables:
  errors:
    kind: summary
    scenarios: &identified [easy, hard]
    rows: [scenario, n]
    columns: [statistic, estimator]
    statistics: [mean_error, cdf_error, density_error]
    caption: Theorems 1 and 4, and the density estimate.
  controls:
    kind: summary
    scenarios: [independent, same_law, two_states]
    rows: [scenario, n]
    columns: [statistic, estimator]
    statistics: [mean_error, boundary_rate]
    digits: 2
    caption: Without LinInd.
  covariance: {kind: covariance, scenarios: *identified, caption: Theorem 2.}
  at_median:
    kind: summary
    scenarios: *identified
    estimators: [integral]
    rows: [scenario, n]
    statistics: [at_median_z, at_median_size, at_median_square]
    digits: 2
    caption: Theorem 3. Z is √n times the error of the poison's cdf, at its median.
  decoding: {kind: decoding, scenarios: [easy_decoded, hard_decoded], caption: The rule for pairs.}

figures:
  consistency:
    <<: &against_n {kind: curve, x: n, colour: estimator, panels: [scenario], log: [x, y]}
    statistic: mean_error
    scenarios: [easy, hard, independent, same_law, two_states]
  cdf_error: {<<: *against_n, statistic: cdf_error, scenarios: *identified}
  bivariate: {kind: bivariate, scenarios: *identified, sizes: [500, 8000, 32000, 128000]}
  cdf_process: {kind: cdf_process, scenarios: *identified, estimators: [integral]}
  poison_density: {kind: poison_density, scenarios: *identified, estimators: [integral]}
