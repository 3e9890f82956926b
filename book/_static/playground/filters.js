// The exact filter and the particle filter of the basic stochastic volatility model:
//   x[t] = mu + phi (x[t-1] - mu) + sigma N(0, 1),   y[t] = exp(x[t] / 2) N(0, 1).
// NaN is a missing observation. The loops are written for speed, since a slider reruns them.

/** @typedef {{mu: number, phi: number, sigma: number}} Model */
/** @typedef {{mean: Float64Array, sd: Float64Array, loglik: number}} Filtered */

// biome-ignore lint/correctness/noUnusedVariables: other scripts use it
const Filters = (() => {
  const LOG_ROOT_TWO_PI = Math.log(2 * Math.PI) / 2;
  const TOLERANCE = 1e-6; // between the log-likelihoods on two grids
  const MAX_MULTIPLICATIONS = 3e9; // in one pass, which then takes a few seconds

  /** A source of uniform draws, by a linear congruential generator. @param {number} seed */
  function uniforms(seed) {
    let state = Math.imul(seed + 1, 0x9e3779b1);
    return () => {
      state = (Math.imul(state, 1664525) + 1013904223) | 0;
      return ((state >>> 0) + 0.5) / 2 ** 32;
    };
  }

  // Drawing normals would take most of the time, so each time step reads a stretch of this pool.
  // They are Box-Muller draws and their negatives.
  const NORMALS = new Float64Array(2 ** 17);
  for (let n = 0, half = NORMALS.length / 2, draw = uniforms(0); n < half; n++) {
    NORMALS[n] = Math.sqrt(-2 * Math.log(draw())) * Math.cos(2 * Math.PI * draw());
    NORMALS[n + half] = -NORMALS[n];
  }

  const EXP_TABLE = Float64Array.from({ length: 64 * 640 }, (_, n) => Math.exp(n / 64 - 600));

  /**
   * By a table and a Taylor series: good to 13 digits, and several times as fast as Math.exp.
   * @param {number} x
   */
  function exp(x) {
    if (!(x > -600 && x < 39)) return x < 0 ? 0 : Math.exp(x);
    const n = ((x + 600) * 64) | 0;
    const r = x - (n / 64 - 600);
    return EXP_TABLE[n] * (1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r / 120)))));
  }

  /** @param {Model} model */
  const stationarySd = ({ phi, sigma }) => sigma / Math.sqrt(1 - phi * phi);

  /** @param {number} length @returns {Filtered} */
  const emptyResult = (length) => ({
    mean: new Float64Array(length),
    sd: new Float64Array(length),
    loglik: 0,
  });

  /**
   * Weight grid nodes or particles by one observation, and store the moments and likelihood.
   * @param {Float64Array} x The nodes or particles.
   * @param {Float64Array} weights Their predictive probabilities, replaced by the filtered ones.
   * @param {number} y The observation.
   * @param {Filtered} result
   * @param {number} t The time step.
   * @param {Float64Array} precision exp(-x), which a grid computes only once.
   */
  function update(x, weights, y, result, t, precision) {
    const observed = !Number.isNaN(y);
    const square = y * y;
    const size = x.length;
    // The deviance is -2 log p(y | x), less a constant. Subtracting its minimum avoids underflow.
    let minDeviance = Infinity;
    for (let n = 0; n < size; n++) {
      const deviance = x[n] + square * precision[n];
      if (deviance < minDeviance) minDeviance = deviance;
    }
    let total = 0;
    let sum = 0;
    let sumOfSquares = 0;
    for (let n = 0; n < size; n++) {
      const state = x[n];
      let weight = weights[n];
      if (observed && weight > 0) {
        weight *= exp(0.5 * (minDeviance - state - square * precision[n]));
      }
      weights[n] = weight;
      total += weight;
      sum += weight * state;
      sumOfSquares += weight * state * state;
    }
    for (let n = 0, scale = 1 / total; n < size; n++) weights[n] *= scale;
    result.loglik += Math.log(total) - (observed ? minDeviance / 2 + LOG_ROOT_TWO_PI : 0);
    result.mean[t] = sum / total;
    result.sd[t] = Math.sqrt(Math.max(sumOfSquares / total - (sum / total) ** 2, 0));
  }

  /**
   * Multiply the filtered probabilities by the banded transition matrix.
   * @param {Float64Array} filtered
   * @param {Float64Array} predicted Receives the product.
   * @param {Float64Array} band For each node, the probabilities of reaching it from its sources.
   * @param {Int32Array} firstSource For each node, the first of those sources.
   * @param {number} negligible Smaller probabilities in the two tails count as zero.
   */
  function predict(filtered, predicted, band, firstSource, negligible) {
    const width = (band.length / filtered.length) | 0;
    let [low, high] = [0, filtered.length - 1];
    while (filtered[low] < negligible) filtered[low++] = 0;
    while (filtered[high] < negligible) filtered[high--] = 0;
    for (let to = 0; to < predicted.length; to++) {
      const first = firstSource[to];
      const end = first > high || first + width <= low ? first : first + width;
      // Two independent sums keep the processor busy.
      let even = 0;
      let odd = 0;
      for (let from = first, entry = to * width; from < end; from += 2, entry += 2) {
        even += filtered[from] * band[entry];
        odd += filtered[from + 1] * band[entry + 1];
      }
      predicted[to] = even + odd;
    }
  }

  /**
   * Filter by the trapezoid rule on one grid.
   * @param {Model} model @param {Float64Array} y
   * @param {number} reach The half-width of the grid, and of each step, in standard deviations.
   * @returns {Filtered | null} Null if it would take too long.
   */
  function gridFilter(model, y, reach) {
    const { mu, phi, sigma } = model;
    // The transition density and the observation density both narrow the integrand.
    const spacing = 1.45 / reach ** 0.25 / Math.hypot(1 / sigma, 2);
    const half = Math.ceil((reach * stationarySd(model)) / spacing);
    const size = 2 * half; // even, as is the width, for `predict`
    const width = Math.min(2 * Math.ceil((reach * sigma) / Math.abs(phi) / spacing), size);
    if (size * width * y.length > MAX_MULTIPLICATIONS) return null;
    const x = Float64Array.from({ length: size }, (_, n) => mu + (n - half) * spacing);
    /** The normal density, times the spacing. @param {number} offset @param {number} sd */
    const mass = (offset, sd) => (spacing / sd) * exp(-((offset / sd) ** 2) / 2 - LOG_ROOT_TWO_PI);
    const firstSource = Int32Array.from(x, (_, to) =>
      Math.min(Math.max(Math.round(half + (to - half) / phi - width / 2) || 0, 0), size - width),
    );
    const band = new Float64Array(size * width);
    for (let entry = 0; entry < band.length; entry++) {
      const to = Math.floor(entry / width);
      const from = firstSource[to] + (entry % width);
      band[entry] = mass(x[to] - mu - phi * (x[from] - mu), sigma);
    }
    const result = emptyResult(y.length);
    const precision = x.map((value) => Math.exp(-value));
    const negligible = Math.exp(-0.7 * reach * reach);
    let current = x.map((value) => mass(value - mu, stationarySd(model)));
    let next = new Float64Array(size);
    for (let t = 0; t < y.length; t++) {
      update(x, current, y[t], result, t, precision);
      predict(current, next, band, firstSource, negligible);
      [current, next] = [next, current];
    }
    return result;
  }

  /**
   * Filter on wider and finer grids, until two agree.
   * @param {Model} model @param {Float64Array} y @returns {Filtered | null} Null if none do.
   */
  function exact(model, y) {
    let previous = gridFilter(model, y, 7);
    for (let reach = 9; previous && reach < 40; reach *= 1.4) {
      const result = gridFilter(model, y, reach);
      if (result && Math.abs(result.loglik - previous.loglik) < TOLERANCE) return result;
      previous = result;
    }
    return null;
  }

  /**
   * The bootstrap particle filter, with systematic resampling at every time step.
   * @param {Model} model @param {Float64Array} y @param {number} count @param {number} seed
   */
  function bootstrap(model, y, count, seed) {
    const { mu, phi, sigma } = model;
    const result = emptyResult(y.length);
    const draw = uniforms(seed);
    const [x, resampled, weights, precision] = [0, 1, 2, 3].map(() => new Float64Array(count));
    const ancestorFrom = new Int32Array(count + 1);
    resampled.fill(mu);
    for (let t = 0; t < y.length; t++) {
      const sd = t ? sigma : stationarySd(model);
      const first = Math.floor(draw() * NORMALS.length);
      for (let n = 0; n < count; n++) {
        x[n] = mu + phi * (resampled[n] - mu) + sd * NORMALS[(first + n) & (NORMALS.length - 1)];
        precision[n] = exp(-x[n]);
      }
      update(x, weights.fill(1 / count), y[t], result, t, precision);
      // Mark where each particle's offspring start, and fill in the rest by a running maximum.
      // Searching for each ancestor would take twice as long.
      ancestorFrom.fill(0);
      for (let n = 0, position = draw(); n < count; n++) {
        ancestorFrom[position | 0] = n;
        position += weights[n] * count;
      }
      for (let n = 0, ancestor = 0; n < count; n++) {
        const increase = ancestorFrom[n] - ancestor;
        ancestor += increase & ~(increase >> 31); // Math.max(increase, 0), with no branch
        resampled[n] = x[ancestor];
      }
    }
    return result;
  }

  /** Simulate a series of returns. @param {Model} model @param {number} length */
  function simulate(model, length) {
    let offset = 0; // of the state from mu
    return Float64Array.from({ length }, (_, t) => {
      offset = model.phi * offset + (t ? model.sigma : stationarySd(model)) * NORMALS[2 * t];
      return Math.exp((model.mu + offset) / 2) * NORMALS[2 * t + 1];
    });
  }

  return { exact, bootstrap, simulate };
})();
