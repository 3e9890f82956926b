// The basic volatility model's exact filter and its particle filter. NaN is a gap.

/** @typedef {{mu: number, phi: number, sigma: number}} Model */
/** @typedef {{mean: Float64Array, sd: Float64Array, loglik: number}} Filtered */

// biome-ignore lint/correctness/noUnusedVariables: other scripts use it
const Filters = (() => {
  const LOG_ROOT_TWO_PI = Math.log(2 * Math.PI) / 2;
  const TOLERANCE = 1e-6;
  const MOST_WORK = 3e9; // multiplications in one pass, or a few seconds

  /** Uniform draws, from a linear congruential generator. @param {number} seed */
  function uniforms(seed) {
    let state = Math.imul(seed + 1, 0x9e3779b1);
    return () => {
      state = (Math.imul(state, 1664525) + 1013904223) | 0;
      return ((state >>> 0) + 0.5) / 2 ** 32;
    };
  }

  // Drawing normals would take most of a move's time, so each date reads a stretch of this pool.
  const NORMALS = new Float64Array(2 ** 17);
  for (let at = 0, half = NORMALS.length / 2, draw = uniforms(0); at < half; at++) {
    NORMALS[at] = Math.sqrt(-2 * Math.log(draw())) * Math.cos(2 * Math.PI * draw());
    NORMALS[at + half] = -NORMALS[at];
  }

  const POWERS = Float64Array.from({ length: 64 * 640 }, (_, n) => Math.exp(n / 64 - 600));

  /** Good to 13 digits, and several times as fast as Math.exp. @param {number} x */
  function exp(x) {
    if (!(x > -600 && x < 39)) return x < 0 ? 0 : Math.exp(x);
    const n = ((x + 600) * 64) | 0;
    const r = x - (n / 64 - 600);
    return POWERS[n] * (1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r / 120)))));
  }

  /** @param {Model} model */
  const stationary = ({ phi, sigma }) => sigma / Math.sqrt(1 - phi * phi);

  /** @param {number} dates @returns {Filtered} */
  const blank = (dates) => ({
    mean: new Float64Array(dates),
    sd: new Float64Array(dates),
    loglik: 0,
  });

  /**
   * Weigh points by an observation, and note the date's moments and likelihood.
   * @param {Float64Array} x @param {Float64Array} weights Their chances; they end summing to one.
   * @param {number} y @param {Filtered} found @param {number} date
   * @param {Float64Array} precision exp(-x), which a grid need work out only once.
   */
  function update(x, weights, y, found, date, precision) {
    const seen = !Number.isNaN(y);
    const square = y * y;
    const size = x.length;
    let least = Infinity;
    for (let n = 0; n < size; n++) {
      const cost = x[n] + square * precision[n];
      if (cost < least) least = cost;
    }
    let total = 0;
    let first = 0;
    let second = 0;
    for (let n = 0; n < size; n++) {
      const at = x[n];
      let weight = weights[n];
      if (seen && weight > 0) weight *= exp(0.5 * (least - at - square * precision[n]));
      weights[n] = weight;
      total += weight;
      first += weight * at;
      second += weight * at * at;
    }
    for (let n = 0, share = 1 / total; n < size; n++) weights[n] *= share;
    found.loglik += Math.log(total) - (seen ? least / 2 + LOG_ROOT_TWO_PI : 0);
    found.mean[date] = first / total;
    found.sd[date] = Math.sqrt(Math.max(second / total - (first / total) ** 2, 0));
  }

  /**
   * Carry a date's chances on to the next. Two sums at once keep the processor busy.
   * @param {Float64Array} now @param {Float64Array} next @param {Float64Array} steps
   * @param {Int32Array} firsts @param {number} negligible
   */
  function push(now, next, steps, firsts, negligible) {
    const width = (steps.length / now.length) | 0;
    let [low, high] = [0, now.length - 1];
    while (now[low] < negligible) now[low++] = 0;
    while (now[high] < negligible) now[high--] = 0;
    for (let to = 0; to < next.length; to++) {
      const first = firsts[to];
      const end = first > high || first + width <= low ? first : first + width;
      let even = 0;
      let odd = 0;
      for (let from = first, at = to * width; from < end; from += 2, at += 2) {
        even += now[from] * steps[at];
        odd += now[from + 1] * steps[at + 1];
      }
      next[to] = even + odd;
    }
  }

  /**
   * The trapezoid rule. The grid and each step reach so many deviations each way.
   * @param {Model} model @param {Float64Array} y @param {number} reach
   * @returns {Filtered | null} Null if it would take too long.
   */
  function onGrid(model, y, reach) {
    const { mu, phi, sigma } = model;
    // A step's law and an observation's both narrow the integrand.
    const spacing = 1.45 / reach ** 0.25 / Math.hypot(1 / sigma, 2);
    const half = Math.ceil((reach * stationary(model)) / spacing);
    const size = 2 * half; // even, as is the width, for `push`
    const width = Math.min(2 * Math.ceil((reach * sigma) / Math.abs(phi) / spacing), size);
    if (size * width * y.length > MOST_WORK) return null;
    const x = Float64Array.from({ length: size }, (_, n) => mu + (n - half) * spacing);
    /** @param {number} gap @param {number} sd */
    const chance = (gap, sd) => (spacing / sd) * exp(-((gap / sd) ** 2) / 2 - LOG_ROOT_TWO_PI);
    // A node is reached from `width` neighbours, of which these are the first.
    const firsts = Int32Array.from(x, (_, to) =>
      Math.min(Math.max(Math.round(half + (to - half) / phi - width / 2) || 0, 0), size - width),
    );
    const steps = new Float64Array(size * width);
    for (let at = 0; at < steps.length; at++) {
      const to = Math.floor(at / width);
      steps[at] = chance(x[to] - mu - phi * (x[firsts[to] + (at % width)] - mu), sigma);
    }
    const [found, precision] = [blank(y.length), x.map((value) => Math.exp(-value))];
    let now = x.map((value) => chance(value - mu, stationary(model)));
    let next = new Float64Array(size);
    const negligible = Math.exp(-0.7 * reach * reach);
    for (let date = 0; date < y.length; date++) {
      update(x, now, y[date], found, date, precision);
      push(now, next, steps, firsts, negligible);
      [now, next] = [next, now];
    }
    return found;
  }

  /**
   * Grids grow wider and finer until two agree.
   * @param {Model} model @param {Float64Array} y @returns {Filtered | null} Null if none do.
   */
  function exact(model, y) {
    let before = onGrid(model, y, 7);
    for (let reach = 9; before && reach < 40; reach *= 1.4) {
      const found = onGrid(model, y, reach);
      if (found && Math.abs(found.loglik - before.loglik) < TOLERANCE) return found;
      before = found;
    }
    return null;
  }

  /**
   * The bootstrap filter, with systematic resampling at every date.
   * @param {Model} model @param {Float64Array} y @param {number} count @param {number} seed
   */
  function byParticles(model, y, count, seed) {
    const { mu, phi, sigma } = model;
    const [found, draw] = [blank(y.length), uniforms(seed)];
    const [x, parents, weights, precision] = [0, 1, 2, 3].map(() => new Float64Array(count));
    const families = new Int32Array(count + 1);
    parents.fill(mu);
    for (let date = 0; date < y.length; date++) {
      const spread = date ? sigma : stationary(model);
      const first = Math.floor(draw() * NORMALS.length);
      for (let n = 0; n < count; n++) {
        x[n] = mu + phi * (parents[n] - mu) + spread * NORMALS[(first + n) & (NORMALS.length - 1)];
        precision[n] = exp(-x[n]);
      }
      update(x, weights.fill(1 / count), y[date], found, date, precision);
      // Mark where each family starts, since searching for parents would take twice as long.
      families.fill(0);
      for (let n = 0, passed = draw(); n < count; n++) {
        families[passed | 0] = n;
        passed += weights[n] * count;
      }
      for (let n = 0, parent = 0; n < count; n++) {
        const later = families[n] - parent;
        parent += later & ~(later >> 31); // the larger of the two, with no branch
        parents[n] = x[parent];
      }
    }
    return found;
  }

  /** Returns that the model made. @param {Model} model @param {number} dates */
  function simulate(model, dates) {
    let gap = 0;
    return Float64Array.from({ length: dates }, (_, date) => {
      gap = model.phi * gap + (date ? model.sigma : stationary(model)) * NORMALS[2 * date];
      return Math.exp((model.mu + gap) / 2) * NORMALS[2 * date + 1];
    });
  }

  return { exact, byParticles, simulate };
})();
