format: jb-book
root: book/welcome
parts:
  - caption: Start here
    chapters:
      - file: notebooks/primer/state_space
  - caption: Stochastic leverage and IF2
    chapters:
      - file: notebooks/leverage/model
      - file: notebooks/leverage/lecture
      - file: notebooks/leverage/maximum
      - file: notebooks/leverage/drift
  - caption: Quadrature and bands
    chapters:
      - file: notebooks/rqi/path
      - file: notebooks/rqi/convergence
      - file: notebooks/rqi/union
      - file: notebooks/rqi/inventory
  - caption: Results
    chapters:
      - file: book/scorecard
      - file: notebooks/speed/benchmarks
      - file: notebooks/speed/smoothing
  - caption: Manual
    chapters:
      - file: book/manual/install
      - file: book/manual/models
      - file: book/manual/methods
      - file: book/manual/command_line
      - file: book/manual/rerun
      - file: book/manual/data
      - file: book/manual/api
      - file: book/bibliography
