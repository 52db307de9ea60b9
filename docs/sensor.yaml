name: sensor
seed: 1
estimators: [likelihood]
training: {kind: none}
sizes: [2000]
scenarios:
  sensor:
    gold: {phi: 0.7, drift: 0.3, season: {period: 24, amplitude: 5}}
    alpha: 0.006
    beta: 0.3
    action: add
    poison: {mean: 9, sd: 2}
