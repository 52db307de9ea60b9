# yaml-language-server: $schema=study.schema.json
name: frontier
description: >-
  Beyond the paper's scenarios: where each estimator works, over the gold standard's dependence and
  the poison's distance; how much clean data it needs; and how long a series.
seed: 1
estimators: [integral, sup, pairwise, likelihood]
sizes: [5000]
common_data: true

x-S1: &S1 {alpha: 0.2, beta: 0.4, gold: {phi: 0.7}, poison: &near {mean_ratio: 1.5, sd_ratio: 0.8}}
x-S2: &S2 {<<: *S1, poison: &far {mean_ratio: 2, sd_ratio: 0.8}}
x-solved: &solved {estimators: [integral, likelihood], replicates: 40}

scenarios:
  map:
    <<: *S1
    gold: {phi: [0.1, 0.3, 0.6, 0.9]}
    poison: {distance: [0.5, 1, 2, 4], sd_ratio: 0.8}
    replicates: 40
  scarce:
    <<: *S2
    training: {size_ratio: [0.02, 0.1, 0.5, 2, 10, exact]}
    estimators: [integral, pairwise, likelihood]
    replicates: {until: {joint_rmse_mcse: 0.01}, at_least: 60, at_most: 240}
  S1: {<<: [*S1, *solved]}
  S2: {<<: [*S2, *solved]}
  S3: {<<: [*S1, *solved], alpha: 0.6, beta: 0.3}
  S4: {<<: [*S2, *solved], alpha: 0.6, beta: 0.3, gold: {phi: 0.5}}

solve:
  length: &length
    scenario: [S1, S2, S3, S4]
    estimator: likelihood
    vary: n
    between: [200, 30000]
    statistic: rmse
    parameter: alpha
    target: 0.02
    within: 0.25
  length_integral: {<<: *length, estimator: integral, between: [5000, 300000]}

tables:
  map: {kind: gain, scenarios: [map], estimators: [likelihood, pairwise, integral, sup]}
  scarce: {kind: paired, scenarios: [scarce], along: training.size_ratio}
  papers: {kind: accuracy, scenarios: [S1, S2, S3, S4]}

figures:
  map: {kind: heatmap, scenarios: [map], x: poison.distance, y: gold.phi, statistic: joint_rmse}
  scarce: {kind: curve, scenarios: [scarce], statistic: joint_rmse}
