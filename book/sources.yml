# The index in figures.md. latentpath_builder/figure_index.py explains the fields.
leverage:
  title: "Ionides: stochastic leverage and IF2"
  note: >-
    The lecture does not number its figures, so we name each by its section. We had its text and
    code, but not its images.
  items:
    - {item: The S&P 500 data, shows: "The index, on a linear and a log scale"}
    - {item: Autocorrelation, shows: The autocorrelations of returns and of their sizes}
    - {item: Demeaned daily returns, shows: The returns that the lecture fits}
    - {item: Fitting a GARCH model, shows: The benchmark's log-likelihood}
    - {item: Simulating from the model, shows: One simulated series}
    - {item: Local search, shows: Where the lecture's searches end}
    - {item: MIF diagnostic plots, shows: The traces of IF2's searches}
    - {item: Global search, shows: Where searches from random starts end}
    - {item: Benchmark likelihoods, shows: "Stochastic leverage against GARCH, by AIC"}
rqi:
  title: "Gilch and Reich: RQI"
  note: The draft gives no parameters for Figures 1 to 3, so those are ours.
  items:
    - {item: Figure 1, shows: "The error of the mean path against effort, for RQI and a particle smoother"}
    - {item: Figure 2, shows: The same for the band's scale}
    - {item: Figure 3, shows: The same for the band's coverage}
    - {item: Figure 4, shows: The plug-in band and the band union on one series}
    - {item: Section 3.2.2, shows: How often each of those bands holds the whole path}
    - item: Figure 5
      shows: A price that is recorded only on days of purchase
      missing: >-
        The steel prices are private, and the draft does not give its model. This figure has our
        own model and prices.
sgld:
  title: "Aicher et al.: buffered SGLD"
  items:
    - {item: Figure 1, shows: A subsequence and its buffers}
    - {item: Table 1, shows: The bias and cost of four gradient estimators}
    - {item: Figure 2, shows: The gradient's bias by the length of the buffer}
    - {item: Figure 3, shows: Its bias by the length of the subsequence}
    - {item: Figure 4, shows: Its bias by the number of particles}
    - {item: Figure 5, shows: "The samplers' error in φ against time, on a linear model"}
    - {item: Table 2, shows: Their kernel Stein discrepancies (KSD)}
    - {item: Table 3, shows: The samplers' KSD on a year of exchange rates}
    - {item: Figure C.1, shows: The gradient's bias with three particle smoothers}
    - {item: Figure C.2, shows: Its bias by the state's persistence}
    - {item: Figure C.3, shows: The samplers' error in σ and τ}
    - {item: Table C.1, shows: "KSD by parameter, on 1,000 time steps"}
    - {item: Table C.2, shows: "KSD by parameter, on a million time steps"}
    - {item: Figure C.4, shows: The samplers' error in 5 and 10 dimensions}
    - {item: Table C.3, shows: KSD in 5 and 10 dimensions}
    - {item: Figure C.5, shows: The samplers' error on simulated volatility}
    - {item: Table C.4, shows: KSD on simulated volatility}
    - {item: Figure C.6, shows: The samplers' error on simulated GARCH}
    - {item: Table C.5, shows: KSD on simulated GARCH}
    - {item: Figure C.7, shows: The exchange rate and its returns}
    - {item: Table C.6, shows: "KSD by parameter, for volatility on the exchange rates"}
    - {item: Table C.7, shows: "KSD by parameter, for GARCH on the exchange rates"}
ums:
  title: "Hiraki and Omori: the unified mixture sampler"
  items:
    - item: Its figures and tables
      shows: We do not know what they show
      missing: We had only the abstract. The results below are our own tests of its claims.
    - {item: "Abstract, claim 1", shows: "The mixture's error, by the shape of the likelihood"}
    - {item: "Abstract, claim 2", result: durations table 1, shows: A learned shape beside the exact posterior}
    - {item: "Abstract, claim 3", shows: The sampler with its correction and without}
    - {item: "Abstract, claim 4", result: durations figure 1, shows: Mixing against a slice sampler}
    - {item: "Abstract, claim 5", result: real table 1, shows: "Real counts, binary data and durations"}
gengibbs:
  title: "Marcelli et al.: Gen-Gibbs"
  items:
    - item: Its figures and tables
      shows: We do not know what they show
      missing: We had only the abstract. The results below are our own tests of its claims.
    - {item: "Abstract, claim 1", shows: The learned filters beside the exact one}
    - {item: "Abstract, claim 2", shows: "A hierarchical model, by learned and exact Gibbs sampling"}
    - {item: "Abstract, claim 3", shows: Learned posteriors beside the exact ones}
    - {item: "Abstract, claim 4", shows: The learned filters against ABC}
