name: mine
seed: 12
replicates: 3
sizes: [300]
estimators: [integral, pairwise]
scenarios:
  dependent:
    alpha: 0.2
    beta: 0.4
    gold: {phi: 0.7}
    poison: {phi: [0, 0.5], mean_ratio: 2, sd_ratio: 0.8}
    estimators: [h4m, pairwise]
    intervals: true
    decoding: true
  added:
    alpha: 0.05
    beta: 0.5
    gold: {phi: 0.7, garch: {shock: 0.1, carry: 0.8}, drift: 0.02, season: {period: 24, amplitude: 1}}
    poison: {mean: 9, sd: 1}
    action: add
    training: {kind: none}
    estimators: [likelihood, "own:by_threshold"]
    detection: true
    as_fit: true
    time_limit: 60
  swept:
    alpha: 0.6
    beta: 0.3
    gold: {phi: 0.7}
    poison: {mean_ratio: 2, sd_ratio: 0.8}
    knots: [16, 32]
    training: {kind: series}
    estimators: [integral]
tables:
  errors: {kind: accuracy}
  spread: {kind: bias_sd}
