# yaml-language-server: $schema=study.schema.json
name: audit
description: >-
  Which of the paper's 144 printed figures could its 100-replicate study have given, under four
  readings of how it was run? The readings were inferred from those same figures, and the authors
  have not confirmed them.
seed: 1
sizes: [5000, 10000, 20000]
published: {figures: published.csv}

# A pool of independent replicates, from which studies of 100 are resampled.
replicates: 2000
estimators: [integral, sup, sup_local]
batch_size: 500

# Sixty studies of 100 replicates, each with one training sample.
x-shared: &shared
  replicates: 6000
  estimators: [integral, sup_local]
  training: {replicates_per_sample: 100}
  batch_size: 2000

scenarios:
  S0strong: &S0strong
    alpha: 0.7
    beta: 0.8
    gold: {phi: 0.7}
    poison: {mean_ratio: 2.5, sd_ratio: 0.8}
    sizes: [1000, 3000, 5000]
  S0weak: &S0weak {<<: *S0strong, alpha: 0.3, beta: 0.2}
  S1: &S1 {alpha: 0.2, beta: 0.4, gold: {phi: 0.7}, poison: {mean_ratio: 1.5, sd_ratio: 0.8}}
  S2: &S2 {alpha: 0.2, beta: 0.4, gold: {phi: 0.7}, poison: {mean_ratio: 2, sd_ratio: 0.8}}
  S3: &S3 {alpha: 0.6, beta: 0.3, gold: {phi: 0.7}, poison: {mean_ratio: 1.5, sd_ratio: 0.8}}
  S4: &S4 {alpha: 0.6, beta: 0.3, gold: {phi: 0.5}, poison: {mean_ratio: 2, sd_ratio: 0.8}}
  S0strong_shared: {<<: [*shared, *S0strong], printed_as: S0strong}
  S0weak_shared: {<<: [*shared, *S0weak], printed_as: S0weak}
  S1_shared: {<<: [*shared, *S1], printed_as: S1}
  S2_shared: {<<: [*shared, *S2], printed_as: S2}
  S3_shared: {<<: [*shared, *S3], printed_as: S3}
  S4_shared: {<<: [*shared, *S4], printed_as: S4}
  S4_k1.5_shared: {<<: [*shared, *S4], printed_as: S4, poison: {mean_ratio: 1.5, sd_ratio: 0.8}}

audit:
  study_size: 100
  readings:
    as_written:
      description: As written
      scenarios: &fresh [S0strong, S0weak, S1, S2, S3, S4]
    local_search:
      description: + sup by local search
      scenarios: *fresh
      estimators: {sup: sup_local}
    shared_training:
      description: + one training sample a row
      scenarios: [S0strong_shared, S0weak_shared, S1_shared, S2_shared, S3_shared, S4_shared]
      estimators: {sup: sup_local}
    s4_k1.5:
      description: + S4 at k = 1.5
      scenarios: [S0strong_shared, S0weak_shared, S1_shared, S2_shared, S3_shared, S4_k1.5_shared]
      estimators: {sup: sup_local}
