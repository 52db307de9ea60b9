name: mine
seed: 7
replicates: 3
sizes: [300]
estimators: [integral, sup]
scenarios:
  S2:
    alpha: 0.2
    beta: 0.4
    gold: {process: ar1, phi: 0.7}
    poison: {distribution: normal, mean_ratio: 2, sd_ratio: 0.8}
    estimators: [integral, sup, sup_local, "own:coarse", "own:by_kind"]
    intervals: true
  smooth:
    alpha: 0.3
    beta: 0.5
    gold: {process: custom, function: "own:moving_sum", arguments: {width: 4}}
    poison: {distribution: resample, file: faults.csv, column: level}
    training: {kind: series, replicates_per_sample: 2}
    weight: quantile
  arma:
    alpha: 0.6
    beta: 0.3
    gold: {process: arma, ar: [0.5], ma: [0.3]}
    poison:
      distribution: mixture
      components: [{mean: 0, sd: 0.5}, {distribution: expon, loc: 6, weight: 3}]
    training: {kind: exact}
    estimators: [integral, sup, "own:by_kind"]
tables:
  errors: {kind: accuracy}
  spread: {kind: bias_sd, scenarios: [S2, smooth, arma]}
