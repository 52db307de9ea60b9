# yaml-language-server: $schema=study.schema.json
name: detection
description: >-
  What users get from `fit` with no clean stretch: how often it reports poison where there is none,
  how well it finds and repairs poison that is there, and whether its intervals cover.
seed: 1
replicates: 100
estimators: [likelihood]
sizes: [2000]
as_fit: true
detection: true
training: {kind: none}

x-golds:
  ar1: &ar1 {phi: 0.7}
  ar2: &ar2 {process: arma, ar: [1.12, -0.6], noise: {mean: 1.6, sd: 0.8}}
  ar3: &ar3 {process: arma, ar: [0.5, -0.3, 0.5]}
  t5: &t5 {phi: 0.7, noise: {distribution: t, shape: {df: 5}}}
  garch: &garch {phi: 0.7, garch: {shock: 0.1, carry: 0.85}}
  drifting: &drifting {phi: 0.7, drift: 0.2}
  seasonal: &seasonal {phi: 0.7, season: {period: 24, amplitude: 3}}
  slow: &slow {phi: 0.95, noise: {mean: 0}} # its sd is 3.2
x-recordings:
  rounded: &rounded {gold: *slow, recording: {resolution: 4}} # four values in five repeat the last
  held: &held {gold: *slow, recording: {hold: 6}}
  floored: &floored {gold: *slow, recording: {floor: -1}} # three values in eight lie on it
x-clean: &clean {alpha: 0, beta: 0.5}
x-few: &few {<<: *clean, replicates: 50}
x-power: &power {alpha: 0.002, beta: 0.5, replicates: 50}
x-spikes: &spikes {<<: *power, action: add, poison: {mean: 15, sd: 1}}
x-cover: &cover {alpha: 0.1, beta: 0.4, poison: {mean_ratio: 2, sd_ratio: 0.8}, intervals: true}

scenarios:
  clean_ar1: {<<: *clean, gold: *ar1}
  clean_ar2: {<<: *clean, gold: *ar2}
  clean_ar3: {<<: *clean, gold: *ar3}
  clean_t5: {<<: *clean, gold: *t5}
  clean_garch: {<<: *clean, gold: *garch}
  clean_drifting: {<<: *clean, gold: *drifting}
  clean_seasonal: {<<: *clean, gold: *seasonal}
  clean_garch_trained: {<<: *few, gold: *garch, training: {kind: series}}
  clean_rounded: {<<: [*few, *rounded]}
  clean_held: {<<: [*few, *held]}
  clean_floored: {<<: [*few, *floored]}
  clean_uniform: {<<: *few, gold: {phi: 0, noise: {distribution: uniform}}}
  clean_exponential: {<<: *few, gold: {phi: 0.7, noise: {distribution: expon}}}
  clean_tent:
    <<: *few
    gold:
      process: custom
      function: extras:threshold
      arguments: {left: 0.9, right: -1.4, top: 1, jump: 0}
  clean_saw:
    <<: *few
    gold:
      process: custom
      function: extras:threshold
      arguments: {left: 0.9, right: 0.9, top: 3, jump: -6}

  # About four bursts of two values each. The innovations have sd 1.
  added: {<<: *power, gold: *drifting, action: add, poison: {mean: [4, 6, 9], sd: 1}}
  added_to_garch: {<<: *power, gold: *garch, action: add, poison: {mean: [6, 9], sd: 1}}
  frozen: {<<: *power, gold: *seasonal, action: stick, alpha: 0.005, beta: 0.2}
  added_to_rounded: {<<: [*spikes, *rounded]}
  added_to_held: {<<: [*spikes, *held]}
  added_to_floored: {<<: [*spikes, *floored]}

  # About two and four bursts of fifty values each.
  offsets: {<<: *power, alpha: 0.001, beta: 0.02, gold: *ar1, action: offset, poison: {mean: 10, sd: 2}}
  long_bursts: {<<: *power, beta: 0.02, gold: *ar1, poison: {mean_ratio: 2.5, sd_ratio: 0.8}}

  ar2: {<<: *cover, gold: *ar2, replicates: 200}
  ar3: {<<: *cover, gold: *ar3, replicates: 200}
  t5: {<<: *cover, gold: *t5, replicates: 200}

tables:
  size:
    kind: detection
    scenarios:
      [clean_ar1, clean_ar2, clean_ar3, clean_t5, clean_garch, clean_drifting, clean_seasonal,
       clean_garch_trained, clean_rounded, clean_held, clean_floored, clean_uniform,
       clean_exponential, clean_tent, clean_saw]
  power:
    kind: detection
    scenarios:
      [added, added_to_garch, frozen, added_to_rounded, added_to_held, added_to_floored, offsets,
       long_bursts, ar2, ar3, t5]
