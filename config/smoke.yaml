# yaml-language-server: $schema=study.schema.json
name: smoke
description: Every rule, table and figure, on series too short to mean anything.
seed: 1
replicates: 6
estimators: [integral, sup, sup_local]
sizes: [1000]
published: {figures: published.csv, covariances: published_covariance.csv}
titles: {coarse: Coarse, gold.phi: φ}

scenarios:
  S0strong:
    alpha: 0.7
    beta: 0.8
    gold: {process: ar1, phi: 0.7}
    poison: {distribution: normal, mean_ratio: 2.5, sd_ratio: 0.8}
  swept:
    alpha: 0.2
    beta: 0.4
    gold: {process: ar1, phi: [0.7]}
    poison: {distribution: normal, mean_ratio: 2, sd_ratio: 0.8}
    sizes: [200]
    estimators: [likelihood, integral]
    training: {kind: series}
    intervals: true
    decoding: true
    detection: true
    poison_law: true
    measures: ["extras:at_median"]
  grid:
    alpha: 0.2
    beta: 0.4
    gold: {phi: [0]}
    unidentified: true
    poison: {phi: 0.8, marginal: {distribution: expon}, distance: 2}
    training: {size_ratio: [1, exact]}
    common_data: true
    sizes: [200]
    estimators: [{name: coarse, method: integral, arguments: {knots: 16}}]
    replicates: {until: {bias_mcse: 0.0001}, at_least: 4, at_most: 6}
  labels:
    alpha: 0.1
    beta: 0.4
    gold: {process: markov, transitions: {on: {no: 0.9, 1: 0.1}, no: {1: 1}, 1: {on: 1}}}
    poison: {distribution: categorical, probabilities: {on: 0.5, alert: 0.5}}
    action: insert
    sizes: [200]
    estimators: [integral]

solve:
  enough: {scenario: S0strong, estimator: integral, vary: n, between: [200, 2000], statistic: sd, parameter: alpha, target: 0.1, at_most: 20}

tables:
  bias_sd: {kind: bias_sd}
  accuracy: {kind: accuracy}
  comparison: {kind: comparison, scenarios: [S0strong]}
  covariance: {kind: covariance, scenarios: [S0strong]}
  gain: {kind: gain, scenarios: [swept]}
  paired: {kind: paired, scenarios: [swept]}
  along: {kind: paired, along: training.size_ratio}
  standard_errors: {kind: standard_errors, scenarios: [swept]}
  time: {kind: time}
  summary: {kind: summary, scenarios: [grid], rows: [training.size_ratio], columns: [estimator], statistics: [bias, rmse], parameter: alpha, digits: 2}

figures:
  model: {kind: model}
  trajectory: {kind: trajectory, scenarios: [S0strong, labels]}
  histograms: {kind: histograms, scenarios: [swept]}
  bivariate: {kind: bivariate, scenarios: [S0strong]}
  poison_cdf: {kind: poison_cdf, scenarios: [S0strong]}
  observed_cdf: {kind: observed_cdf, scenarios: [S0strong]}
  methods: {kind: methods}
  zip: {kind: zip, scenarios: [swept]}
  bias: {kind: bias, scenarios: [swept]}
  poison_density: {kind: poison_density, scenarios: [S0strong], estimators: [integral]}
  cdf_process: {kind: cdf_process, scenarios: [S0strong], estimators: [integral]}
  curve: {kind: curve, x: training.size_ratio, statistic: sd, colour: estimator, panels: [parameter], log: [x, y], size: [6, 3]}
  heatmap: {kind: heatmap, x: training.size_ratio, y: gold.phi, statistic: bias}
  nested_loop: {kind: nested_loop, scenarios: [grid]}

audit:
  study_size: 3
  readings:
    as_written: {scenarios: [S0strong]}
    local_search: {scenarios: [S0strong], estimators: {sup: sup_local}}
