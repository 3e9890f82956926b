// One panel of a series on a canvas, which redraws in a few milliseconds.

// biome-ignore lint/correctness/noUnusedVariables: other scripts use it
class Plot {
  // Margins for the tick labels, in pixels.
  static LEFT = 44;
  static BOTTOM = 22;

  /**
   * Clear the canvas and draw the axes.
   * @param {HTMLCanvasElement} canvas @param {number} length The number of time steps.
   * @param {number} low @param {number} high
   */
  constructor(canvas, length, low, high) {
    this.length = length;
    this.low = low;
    this.high = high;
    this.width = canvas.clientWidth - Plot.LEFT - 16;
    this.height = canvas.clientHeight - Plot.BOTTOM - 8;
    canvas.width = canvas.clientWidth * devicePixelRatio;
    canvas.height = canvas.clientHeight * devicePixelRatio;
    this.context = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
    this.context.scale(devicePixelRatio, devicePixelRatio);
    Object.assign(this.context, {
      font: "13px sans-serif",
      fillStyle: "#1a1a1a",
      lineJoin: "bevel",
    });
    this.context.textAlign = "center";
    for (const t of Plot.ticks(1, length)) {
      this.context.fillText(`${t}`, this.pixelX(t - 1), canvas.clientHeight - 5);
    }
    this.context.textAlign = "right";
    for (const value of Plot.ticks(low, high)) {
      this.context.fillStyle = "#1a1a1a";
      this.context.fillText(`${+value.toPrecision(3)}`, Plot.LEFT - 6, this.pixelY(value) + 4);
      this.context.fillStyle = "#e6e6e6";
      this.context.fillRect(Plot.LEFT, this.pixelY(value), this.width, 1);
    }
  }

  /** At most about six round values in a range. @param {number} low @param {number} high */
  static ticks(low, high) {
    const power = 10 ** Math.floor(Math.log10((high - low) / 6));
    const step = power * ([1, 2, 5].find((size) => 6 * size * power >= high - low) ?? 10);
    const first = Math.ceil(low / step);
    return Array.from(
      { length: Math.floor(high / step) - first + 1 },
      (_, n) => (first + n) * step,
    );
  }

  /** @param {number} t */
  pixelX(t) {
    return Plot.LEFT + (t / (this.length - 1)) * this.width;
  }

  /** @param {number} value */
  pixelY(value) {
    return 8 + ((this.high - value) / (this.high - this.low)) * this.height;
  }

  /** The time step and value at a point of the canvas. @param {number} x @param {number} y */
  fromPixel(x, y) {
    /** @param {number} share */
    const clamp = (share) => Math.min(Math.max(share, 0), 1);
    const t = Math.round(clamp((x - Plot.LEFT) / this.width) * (this.length - 1));
    return { t, value: this.high - clamp((y - 8) / this.height) * (this.high - this.low) };
  }

  /** @param {Float64Array} values @param {string} colour @param {number} width */
  line(values, colour, width) {
    Object.assign(this.context, { strokeStyle: colour, lineWidth: width }).beginPath();
    values.forEach((value, t) => {
      const move = Number.isNaN(values[t - 1]) ? "moveTo" : "lineTo";
      this.context[move](this.pixelX(t), this.pixelY(value));
    });
    this.context.stroke();
  }

  /** @param {Float64Array} lower @param {Float64Array} upper @param {string} colour */
  band(lower, upper, colour) {
    Object.assign(this.context, { fillStyle: colour }).beginPath();
    for (const [t, value] of upper.entries())
      this.context.lineTo(this.pixelX(t), this.pixelY(value));
    for (let t = this.length; t--; ) this.context.lineTo(this.pixelX(t), this.pixelY(lower[t]));
    this.context.fill();
  }

  /** @param {number} t @param {number} value @param {string} colour */
  dot(t, value, colour) {
    Object.assign(this.context, { fillStyle: colour }).beginPath();
    this.context.arc(this.pixelX(t), this.pixelY(value), 6, 0, 2 * Math.PI);
    this.context.fill();
  }
}
