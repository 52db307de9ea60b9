# yaml-language-server: $schema=study.schema.json
name: fingerprint
description: >-
  The use that the paper's introduction names. An application sends messages whose types follow a
  Markov chain, its fingerprint, and bursts of other traffic interrupt them. How well does each
  estimator find the rates of those bursts, and the messages that belong to them? Does it report
  traffic where there is none?
seed: 1
replicates: 50
sizes: [3000]
estimators: [likelihood, h4m, pairwise, integral, sup]
training: {kind: series}
as_fit: true
intervals: true
decoding: true
detection: true
measures: ["extras:bayes_f1"]

# A made-up client of an encrypted protocol: a handshake, an exchange of data, and a close.
x-fingerprint: &fingerprint
  process: markov
  transitions:
    hello: {cert: 0.6, key: 0.35, alert: 0.05}
    cert: {key: 0.95, alert: 0.05}
    key: {finished: 1}
    finished: {data: 0.9, close: 0.1}
    data: {data: 0.5, ack: 0.4, close: 0.1}
    ack: {data: 0.7, close: 0.3}
    alert: {close: 1}
    close: {hello: 1}

# Both kinds of other traffic use only the application's own types, so no type gives them away.
x-noise: &noise
  distribution: categorical
  probabilities: {hello: 0.3, cert: 0.05, key: 0.05, finished: 0.05, data: 0.15, ack: 0.1, alert: 0.2, close: 0.1}
# A second application, which keeps trying to connect. It shares several steps with the first.
x-scanner: &scanner
  process: markov
  transitions:
    hello: {hello: 0.3, cert: 0.3, alert: 0.4}
    cert: {alert: 0.7, data: 0.3}
    data: {data: 0.5, alert: 0.5}
    alert: {hello: 0.6, close: 0.4}
    close: {hello: 1}

x-frequent: &frequent {alpha: 0.2, beta: 0.4, gold: *fingerprint}
# The default delta would put this alpha on the edge of the contrasts' search.
x-rare: &rare {alpha: 0.01, beta: 0.1, gold: *fingerprint, delta: 0.001}
x-clean: &clean
  alpha: 0
  beta: 0.5
  gold: *fingerprint
  estimators: [likelihood, h4m]
  replicates: 100
  intervals: false
  decoding: false
  measures: []

scenarios:
  # Half of the eight combinations, chosen so that any two factors meet at all their levels.
  frequent_noise: {<<: *frequent, poison: *noise, action: replace}
  frequent_scanner: {<<: *frequent, poison: *scanner, action: insert}
  rare_noise: {<<: *rare, poison: *noise, action: insert}
  rare_scanner: {<<: *rare, poison: *scanner, action: replace}
  # What is a known fingerprint worth, beside one that is learnt from 300 or 6,000 clean messages?
  knowledge:
    <<: *frequent
    poison: *noise
    training: {size_ratio: [0.1, 2, exact]}
    common_data: true
    estimators: [likelihood, integral]
  clean_learnt: {<<: *clean, training: {size_ratio: 0.1}}
  clean_known: {<<: *clean, training: {kind: exact}, estimators: [likelihood]}

titles:
  frequent_noise: frequent noise, replacing
  frequent_scanner: frequent scanner, inserted
  rare_noise: rare noise, inserted
  rare_scanner: rare scanner, replacing
  clean_learnt: clean, learnt
  clean_known: clean, known
  training.size_ratio: N/n
  bayes_f1: F1 of the Bayes rule

x-bursts: &bursts [frequent_noise, frequent_scanner, rare_noise, rare_scanner]
x-poisoned: &poisoned [frequent_noise, frequent_scanner, rare_noise, rare_scanner, knowledge]

tables:
  error: {kind: summary, scenarios: *bursts, columns: [estimator], statistics: [joint_rmse]}
  flags: {kind: summary, scenarios: *bursts, statistics: [f1, bayes_f1]}
  coverage: {kind: coverage, scenarios: *poisoned}
  share_coverage: {kind: summary, scenarios: *bursts, estimators: [likelihood, h4m, pairwise, integral], columns: [estimator], statistics: [coverage], parameter: rate, digits: 2}
  mislabelled: {kind: decoding, scenarios: *bursts}
  detection: {kind: detection, scenarios: *poisoned}
  false_alarms: {kind: detection, scenarios: [clean_learnt, clean_known]}
  knowledge: {kind: summary, scenarios: [knowledge], rows: [estimator], statistics: [joint_rmse, f1, bayes_f1]}

figures:
  trajectory: {kind: trajectory, scenarios: [frequent_scanner]}
  methods: {kind: methods, scenarios: *bursts}
  knowledge: {kind: curve, scenarios: [knowledge], x: training.size_ratio}
