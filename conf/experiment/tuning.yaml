# Every method's constants, chosen on the same settings, with seeds apart from all reported ones.
name: tuning
study: dprobgd.experiments.studies.tuning
seed_offset: 1000
repeats: 3
quick: {n: 2.0e4, repeats: 1}
sweeps:
  dprobgd:
    <<: &settings
      data.n: [1.0e5, 5.0e5]
      data.kappa: [1, 30]
      data.sigma: [0.01, 1]
      privacy.epsilon: [0.3, 1]
    algo: dprobgd
    algo.threshold_factor: [0.75, 1.0, 1.5, 2.25]
    algo.steps_factor: [0.5, 1.0, 2.0]
  dprobgd_ht:
    <<: *settings
    algo: dprobgd_ht
    noise: student_t
    algo.resilience_constant: [1.0e-5, 1.0e-4, 1.0e-3, 1.0e-2, 1.0e-1]
  dp_ssp:
    <<: *settings
    algo: dp_ssp
    algo.gram_share: [0.15, 0.25, 0.35, 0.5, 0.65]
  dp_ambssgd:
    <<: *settings
    algo: dp_ambssgd
    algo.clip_factor: [0.025, 0.05, 0.1, 0.2]
    algo.steps_factor: [1.0, 2.0, 4.0, 8.0]
  adassp:
    <<: *settings
    algo: adassp
    algo.gram_share: [0.2, 0.35, 0.5]
    algo.ridge_factor: [0.25, 0.5, 1.0]
  boosted_adassp:
    <<: *settings
    algo: boosted_adassp
    algo.clip_factor: [0.03, 0.06, 0.125, 0.25]
    algo.rounds: [5, 10, 20, 40]
  dp_gd:
    <<: *settings
    algo: dp_gd
    algo.clip_factor: [0.03, 0.06, 0.125, 0.25]
    algo.steps_factor: [1.0, 2.0, 4.0]
  tukey_em:
    <<: *settings
    algo: tukey_em
    algo.groups_factor: [20.0, 30.0, 45.0, 70.0, 100.0]
