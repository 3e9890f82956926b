format: jb-book
root: book/welcome
parts:
  - caption: Start here
    chapters:
      - file: notebooks/primer/state_space
      - file: notebooks/primer/quadrature
      - file: book/playground
      - file: book/glossary
  - caption: Stochastic leverage and IF2
    chapters:
      - file: notebooks/leverage/model
      - file: notebooks/leverage/method
      - file: notebooks/leverage/lecture
      - file: notebooks/leverage/low_mean
      - file: notebooks/leverage/maximum
      - file: notebooks/leverage/drift
      - file: notebooks/leverage/effort
  - caption: Quadrature and bands (RQI)
    chapters:
      - file: notebooks/rqi/path
      - file: notebooks/rqi/method
      - file: notebooks/rqi/convergence
      - file: notebooks/rqi/union
      - file: notebooks/rqi/inventory
  - caption: Buffered gradients (SGLD)
    chapters:
      - file: notebooks/sgld/buffer
      - file: notebooks/sgld/method
      - file: notebooks/sgld/bias
      - file: notebooks/sgld/smoothers
      - file: notebooks/sgld/averaging
      - file: notebooks/sgld/garch_score
      - file: notebooks/sgld/sampling
      - file: notebooks/sgld/nonlinear
      - file: notebooks/sgld/exchange
      - file: notebooks/sgld/peak
      - file: notebooks/sgld/zeros
  - caption: The mixture sampler (UMS)
    chapters:
      - file: notebooks/ums/mixture
      - file: notebooks/ums/method
      - file: notebooks/ums/durations
      - file: notebooks/ums/real
  - caption: Generative filters (Gen-Gibbs)
    chapters:
      - file: notebooks/gengibbs/idea
      - file: notebooks/gengibbs/filtering
      - file: notebooks/gengibbs/method
      - file: notebooks/gengibbs/learning
      - file: notebooks/gengibbs/ablation
  - caption: Classic results
    chapters:
      - file: notebooks/classics/published
      - file: notebooks/classics/packages
      - file: notebooks/classics/choosing
      - file: notebooks/classics/gallery
  - caption: Risk
    chapters:
      - file: notebooks/risk/backtests
  - caption: Which method?
    chapters:
      - file: notebooks/compare/contest
      - file: notebooks/compare/robustness
      - file: book/guide
  - caption: Your turn
    chapters:
      - file: notebooks/yours/data
      - file: notebooks/yours/model
      - file: notebooks/yours/gpu
  - caption: Results
    chapters:
      - file: book/scorecard
      - file: book/figures
      - file: book/errata
      - file: notebooks/speed/benchmarks
        sections:
          - file: notebooks/speed/filter_profile
          - file: notebooks/speed/exact
          - file: notebooks/speed/yardsticks
          - file: notebooks/speed/practice
          - file: notebooks/speed/smoothing
          - file: notebooks/speed/samplers
          - file: notebooks/speed/growth
  - caption: Manual
    chapters:
      - file: book/manual/install
      - file: book/manual/models
      - file: book/manual/methods
      - file: book/manual/exact
      - file: book/manual/results
      - file: book/manual/risk
      - file: book/manual/comparing
      - file: book/manual/files
      - file: book/manual/checks
      - file: book/manual/command_line
      - file: book/manual/scaling
      - file: book/manual/limits
      - file: book/manual/notebooks
      - file: book/manual/rerun
      - file: book/manual/data
      - file: book/manual/api
      - file: book/manual/architecture
      - file: book/bibliography
