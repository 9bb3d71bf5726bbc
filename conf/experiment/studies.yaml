# Coefficients and intervals on textbook regressions and on the corpus, against least squares with White's errors.
name: studies
study: dprobgd.experiments.studies.intervals
repeats: 40
quick: {repeats: 2}
textbook: [cps1988, cpssw8, card, fertility, star, medexp, doctor, vietnam, hi, resume, smokeban, k401k, gss, loans, flights, flchain, nlswork]
# Numbers of regressions of the corpus. The tables take turns, so each has two of the first list.
regressions: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 21, 22, 23, 24, 25, 26,
  27, 28, 29, 30, 31, 32, 33, 34, 35, 36, 37, 38, 39, 40, 41, 42, 43, 44, 45, 46, 47, 48, 49, 50,
  51, 52, 53, 54, 55, 56, 57, 58, 59, 60, 61, 62, 63, 64, 65, 66, 67, 68, 69, 70, 71, 72, 73, 74,
  75, 76, 77, 78, 79, 80, 81, 82, 83, 84, 85, 86, 87, 88, 89, 90, 91, 92, 93, 94, 95]
variants: [1, 3, 5, 7, 9, 11, 13, 15, 17, 19, 21, 23, 25, 27, 29, 31, 33, 35, 37, 39, 41, 43, 45, 47]
each_table: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 21, 22, 23, 24, 25, 26, 27,
  28, 29, 30, 31, 32, 33, 34, 35, 36, 37, 38, 39, 40, 41, 42, 43, 44, 45, 46, 47]
designs: [person and year effects, state effects, fertility, card, large clusters, star, subset, logit, probit, poisson]
sweeps:
  textbook:
    <<: &mean
      algo: dprobgd_mean
      data: textbook
      privacy.epsilon: [1, 3, 10, 100]
    data.name: ${experiment.textbook}
  awkward:
    <<: *mean
    data.name: [cubic, states]
  panels:
    <<: *mean
    algo._target_: dprobgd.baselines.panel.PanelRegressor
    data.name: [women, health, rand]
  binagg:
    <<: *mean
    algo: binagg
    data.name: ${experiment.textbook}
  robust:
    algo: dprobgd_mean
    algo.contamination: 0.1
    data: textbook
    data.name: ${experiment.textbook}
  corpus:
    <<: &corpus
      algo: analysis
      data: corpus
      data.rule_seed: 1 # Develop on 0.
      repeats: 5
    data.number: ${experiment.regressions}
    privacy.epsilon: [1, 3, 10]
  corpus_variants:
    <<: &variants
      <<: *corpus
      data.number: ${experiment.variants}
      privacy.epsilon: 3
    data.variant: [zero_weights, unequal_weights, no_intercept, robust]
  corpus_share:
    <<: *variants
    algo.share: 0.1
  corpus_tables:
    <<: *corpus
    data.variant: [alone, in_table]
    data.number: ${experiment.regressions}
    privacy.epsilon: [1, 3]
  corpus_logit:
    <<: *corpus
    data.variant: logit
    data.number: ${experiment.each_table}
    privacy.epsilon: [1, 10]
  corpus_poisson:
    <<: *corpus
    data.variant: poisson
    data.number: ${experiment.each_table}
    privacy.epsilon: 3
  designs:
    <<: &designs
      algo: analysis
      data: design
      data.name: ${experiment.designs}
    privacy.epsilon: [1, 3, 10]
  placebos:
    <<: *designs
    data.placebo: true
    privacy.epsilon: 3
    repeats: 200
  known_truth:
    <<: &known
      algo: analysis
      data: known_truth
      data.n: [10000, 40000]
      privacy.epsilon: [1, 3, 10]
    data.design: [common term, rare term, several rare terms, rare levels, weights, unequal persons, clusters]
    data.outcome: [normal, skewed, risk, logit, count]
    repeats: 20
  known_numbers:
    <<: *known
    data.design: [person effects, summary statistics]
    data.outcome: [normal, skewed]
    repeats: 50
  known_instruments:
    <<: *known
    data.design: instruments
    data.outcome: normal
    repeats: 100
  known_exposures:
    <<: *known
    data.design: exposures
    data.outcome: count
    repeats: 100
