name: mine
seed: 13
sizes: [200]
estimators: [integral]
replicates: {until: {bias_mcse: 0.02}, at_least: 24, at_most: 36}
scenarios:
  precise:
    alpha: 0.2
    beta: 0.4
    gold: {phi: 0.7}
    poison: {mean_ratio: 2, sd_ratio: 0.8}
solve:
  enough: {vary: n, between: [200, 2000], statistic: sd, parameter: alpha, target: 0.09, at_most: 40}
