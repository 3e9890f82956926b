// The playground's controls. Nothing here sends or stores anything.

// biome-ignore lint/correctness/noUnusedVariables: other scripts use it
const playground = (() => {
  const PARTICLE_COUNTS = [5, 10, 20, 50, 100, 200, 500];
  const MAX_CRASH = 15; // a crash, in standard deviations of the series
  const NO_GRID = "out of reach: lower σ for a run of zeros, or raise it for a crash";
  const START = { mu: 0, phi: 0.97, sigma: 0.2 };
  /** @param {string} name @returns {any} */
  const part = (name) => document.querySelector(`#playground [data-part=${name}]`);
  /** @type {{model: Model, y: Float64Array, original: Float64Array, scale: number}} */
  const state = { model: START, y: new Float64Array(), original: new Float64Array(), scale: 1 };
  let [edited, seed, redrawPending] = [0, 0, false];
  /** @type {Plot} */
  let returns;

  /** @param {Float64Array} y @param {boolean} isPasted @param {string} about */
  function load(y, isPasted, about) {
    const observed = y.filter((value) => !Number.isNaN(value));
    state.scale = isPasted ? Math.hypot(...observed) / Math.sqrt(observed.length) : 1;
    [state.original, state.y] = [y, y.slice()];
    part("about").textContent = about;
    setReturn(Math.floor(0.6 * y.length), y[Math.floor(0.6 * y.length)]);
  }

  /** Set one return, and restore all the others. @param {number} t @param {number} value */
  function setReturn(t, value) {
    state.y.set(state.original);
    [edited, state.y[t]] = [t, value];
    part("crash").value = value / state.scale || 0;
    requestRedraw();
  }

  function requestRedraw() {
    if (!redrawPending) requestAnimationFrame(redraw);
    redrawPending = true;
  }

  /** @param {number} value @param {number} digits */
  const fixed = (value, digits) => value.toFixed(digits).replace("-", "−");

  function redraw() {
    redrawPending = false;
    const { y, scale } = state;
    const [phi, sigma] = ["phi", "sigma"].map((name) => Number(part(name).value));
    const model = { mu: 2 * Math.log(scale), phi, sigma };
    const count = PARTICLE_COUNTS[part("particles").value];
    const [exact, particles] = [Filters.exact(model, y), Filters.bootstrap(model, y, count, seed)];
    const readouts = {
      phi: fixed(phi, 2),
      sigma: fixed(sigma, 2),
      particles: count,
      crash: Number.isNaN(y[edited]) ? "a gap" : y[edited].toPrecision(3).replace("-", "−"),
      date: edited + 1,
      mu: fixed(model.mu, 2),
      exact: exact ? fixed(exact.loglik, 2) : NO_GRID,
      swarm: fixed(particles.loglik, 2),
      gap: exact ? fixed(particles.loglik - exact.loglik, 2) : "unknown",
    };
    for (const [name, text] of Object.entries(readouts)) part(`${name}-shown`).textContent = text;
    state.model = model;
    part("exact-shown").dataset.value = exact?.loglik;

    const largest = state.original.reduce((top, value) => Math.max(top, Math.abs(value) || 0), 0);
    const low = -Math.max(MAX_CRASH * scale, largest);
    returns = new Plot(part("returns"), y.length, low, Math.max(largest, 5 * scale));
    returns.line(y, "#6a6a6a", 0.8);
    returns.dot(edited, y[edited] || 0, "#D55E00");
    const { mean, sd } = exact ?? particles;
    const [lower, upper] = [-2, 2].map((side) => mean.map((value, t) => value + side * sd[t]));
    const range = [Math.min(...lower, ...particles.mean), Math.max(...upper, ...particles.mean)];
    const states = new Plot(part("states"), y.length, Math.floor(range[0]), Math.ceil(range[1]));
    if (exact) states.band(lower, upper, "#0072B233");
    if (exact) states.line(mean, "#0072B2", 2);
    states.line(particles.mean, "#E69F00", 1);
  }

  /** @param {PointerEvent} event */
  function drag(event) {
    if (event.pointerType === "touch") return; // a finger scrolls the page
    if (event.type === "pointerdown") part("returns").setPointerCapture(event.pointerId);
    if (!part("returns").hasPointerCapture(event.pointerId)) return;
    const pointer = returns.fromPixel(event.offsetX, event.offsetY);
    const onDot = Math.abs(returns.pixelX(edited) - event.offsetX) < 12;
    setReturn(event.type === "pointerdown" && !onDot ? pointer.t : edited, pointer.value);
  }

  function paste() {
    try {
      const { y, notes } = Pasted.read(part("pasted").value, part("kind").value === "prices");
      const count = y.filter((value) => !Number.isNaN(value)).length;
      load(y, true, `${[`Read ${count.toLocaleString("en")} returns`, ...notes].join("; ")}.`);
    } catch (error) {
      const why = /** @type {Error} */ (error).message;
      part("about").textContent = `Not read, so the figure is as it was. ${why}`;
    }
  }

  function startAgain() {
    [part("phi").value, part("sigma").value] = [START.phi, START.sigma];
    load(Filters.simulate(START, 1000), false, "The figure shows 1,000 simulated returns.");
  }

  for (const name of ["phi", "sigma", "particles"])
    part(name).addEventListener("input", requestRedraw);
  part("crash").addEventListener("input", () =>
    setReturn(edited, part("crash").value * state.scale),
  );
  for (const type of ["pointerdown", "pointermove"]) part("returns").addEventListener(type, drag);
  part("reseed").addEventListener("click", () => {
    seed += 1;
    requestRedraw();
  });
  part("reset").addEventListener("click", startAgain);
  part("read").addEventListener("click", paste);
  part("whole").hidden = false;
  new ResizeObserver(requestRedraw).observe(part("whole"));
  startAgain();
  return { state, redraw };
})();
