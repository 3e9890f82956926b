// Draws each figure that charts.py has packed, by Plotly, in place of its picture.

/**
 * @typedef {{name: string, colour: string, xItem: number, values: string[], width?: number,
 *   dash?: string, dots?: boolean}} Series A line has one array of values, and a band two.
 *   Its times are item `xItem` of the chart's `xData`.
 * @typedef {{label: string, log: boolean, share: number, series: Series[], shaded: number[][]}} Panel
 * @typedef {{dated: boolean, label: string, xData: string[], panels: Panel[]}} Chart
 */

(() => {
  const MAX_BINS = 1000;
  const STYLE = `.zoomable .live { background: white; border-radius: 4px; }
    .zoomable .hint { font-size: 0.8rem; margin: 0; opacity: 0.75; text-align: right; }
    @media screen { .zoomable.ready > :not(.live, .hint) { display: none; } }
    @media print { .zoomable > :is(.live, .hint) { display: none; } }`;
  const SETTINGS = {
    responsive: true,
    displaylogo: false,
    displayModeBar: true,
    typesetMath: false,
    showTips: false,
    doubleClick: "autosize",
    modeBarButtons: [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "autoScale2d"]],
  };
  // On a touch screen a swipe must scroll the page, until the reader picks a tool.
  const IS_TOUCH = matchMedia("(pointer: coarse)").matches;
  const here = /** @type {HTMLScriptElement} */ (document.currentScript).src;

  /** @param {string} text */
  function bytes(text) {
    const letters = atob(text.replace("base64,", ""));
    const array = new Uint8Array(letters.length);
    for (let at = 0; at < array.length; at++) array[at] = letters.charCodeAt(at);
    return array.buffer;
  }

  /** @returns {Promise<any>} */
  async function loadPlotly() {
    const packed = document.getElementById("packed-plotly")?.textContent;
    const script = document.createElement("script");
    Object.assign(window, { PlotlyConfig: { MathJaxConfig: "local" } });
    if (packed) {
      const stream = new Blob([bytes(packed)]).stream();
      script.text = await new Response(stream.pipeThrough(new DecompressionStream("gzip"))).text();
      document.head.append(script);
    } else {
      script.src = new URL("plotly.min.js", here).href;
      await new Promise((onload) => document.head.append(Object.assign(script, { onload })));
    }
    return Reflect.get(window, "Plotly");
  }

  /**
   * The rows to draw: all those in view if they are few, and else each bin's extremes.
   * @param {Float64Array} times @param {Float32Array[]} columns @param {number[]} view
   */
  function inView(times, columns, [from, to]) {
    const after = times.findIndex((time) => time > to);
    const first = Math.max(
      times.findLastIndex((time) => time < from),
      0,
    );
    const last = after < 0 ? times.length - 1 : after;
    const stride = Math.ceil((last - first + 1) / MAX_BINS);
    if (stride <= 4) return Array.from({ length: last - first + 1 }, (_, n) => first + n);
    const kept = new Set([first, last]);
    for (const values of columns) {
      for (let start = first; start <= last; start += stride) {
        let [low, high] = [start, start];
        for (let at = start; at < start + stride && at <= last; at++) {
          if (values[at] < values[low] || Number.isNaN(values[low])) low = at;
          if (values[at] > values[high] || Number.isNaN(values[high])) high = at;
        }
        kept.add(low).add(high);
      }
    }
    return [...kept].sort((a, b) => a - b);
  }

  /** @param {Panel} panel @param {number} row */
  function tracesOf(panel, row) {
    return panel.series.flatMap(({ name, colour, xItem, values, width, dash, dots }) =>
      values.map((packed, edge) => {
        const band = values.length > 1;
        const label = band ? `${name || "Band"}, ${["lower", "upper"][edge]}` : name || panel.label;
        const style = {
          name: name || panel.label,
          meta: label.replaceAll("<br>", " "),
          yaxis: `y${row + 1}`,
          mode: dots ? "markers" : "lines",
          line: { color: colour, width: band ? 0 : 1.4 * (width ?? 1), dash: dash ?? "solid" },
          marker: { color: colour },
          fill: edge ? "tonexty" : "none",
          fillcolor: colour,
          showlegend: Boolean(name) && edge === values.length - 1,
          hovertemplate: "%{meta}: %{y:.5~g}<extra></extra>",
        };
        return { xItem, values: new Float32Array(bytes(packed)), style };
      }),
    );
  }

  /** @param {Chart} chart @param {Float64Array} times */
  function layoutOf({ dated, label, panels }, times) {
    const daily = times.every((time) => time % 86_400_000 === 0);
    const whole = panels.reduce((sum, panel) => sum + panel.share, 0);
    let top = 1;
    const axes = panels.map(({ label, log, share }, row) => {
      const domain = [Math.max(top - share / whole, 0) + 0.03, top];
      top -= share / whole;
      const axis = { domain, title: { text: label }, type: log ? "log" : "linear", anchor: "x" };
      return [
        `yaxis${row ? row + 1 : ""}`,
        { ...axis, fixedrange: true, automargin: true, minorloglabels: "complete" },
      ];
    });
    const shade = { type: "rect", yref: "paper", y0: 0.03, y1: 1, fillcolor: "#8a8a8a26" };
    const moment = daily ? "%Y-%m-%d" : "%Y-%m-%d %H:%M:%S";
    return {
      ...Object.fromEntries(axes),
      xaxis: {
        type: dated ? "date" : "linear",
        title: { text: label },
        hoverformat: dated ? moment : ".2~f",
        anchor: `y${panels.length > 1 ? panels.length : ""}`,
        automargin: true,
      },
      shapes: panels.flatMap(({ shaded }) =>
        shaded.map(([x0, x1]) => ({ ...shade, x0, x1, line: { width: 0 } })),
      ),
      grid: { rows: panels.length, columns: 1, pattern: "coupled" },
      margin: { l: 50, r: 10, t: 30, b: 30 },
      font: { size: 13, color: "#1a1a1a" },
      legend: { orientation: "h", yref: "container", y: 0, traceorder: "normal" },
      dragmode: IS_TOUCH ? false : "zoom",
      hovermode: "x unified",
      hoversubplots: "axis",
    };
  }

  /** @param {HTMLElement} holder @param {any} plotly */
  async function redraw(holder, plotly) {
    /** @type {Chart} */
    const chart = JSON.parse(holder.dataset.chart ?? "");
    const xData = chart.xData.map((packed) => new Float64Array(bytes(packed)));
    const traces = chart.panels.flatMap(tracesOf);
    const layout = layoutOf(chart, xData[0]);
    // Plotly would read a number of milliseconds in the reader's time zone.
    /** @param {number} time */
    const toAxis = (time) => (chart.dated ? new Date(time).toISOString().slice(0, -1) : time);
    for (const shape of layout.shapes) [shape.x0, shape.x1] = [toAxis(shape.x0), toAxis(shape.x1)];
    /** @type {any} */
    const live = Object.assign(document.createElement("div"), { className: "live" });
    const hint = Object.assign(document.createElement("p"), { className: "hint" });
    hint.textContent = IS_TOUCH
      ? "Zoom with the buttons above the chart."
      : "Drag to zoom, and double-click to see all.";
    live.style.height = `${250 + 100 * chart.panels.length}px`;
    holder.append(live, hint);

    /** @param {number[]} view */
    function draw(view) {
      const rows = xData.map((times, xItem) => {
        const columns = traces.filter((trace) => trace.xItem === xItem).map((t) => t.values);
        return inView(times, columns, view);
      });
      const shown = traces.map(({ xItem, values, style }) => ({
        ...style,
        x: rows[xItem].map((at) => toAxis(xData[xItem][at])),
        y: rows[xItem].map((at) => values[at]),
      }));
      return plotly.react(live, shown, live.layout ?? layout, SETTINGS);
    }

    await draw([-Infinity, Infinity]);
    holder.classList.add("ready");
    live.on("plotly_relayout", () => {
      const { autorange, range } = live.layout.xaxis;
      draw(autorange ? [-Infinity, Infinity] : range.map(live._fullLayout.xaxis.r2l));
    });
  }

  document.addEventListener("DOMContentLoaded", async () => {
    /** @type {NodeListOf<HTMLElement>} */
    const holders = document.querySelectorAll(".zoomable[data-chart]");
    if (!holders.length) return;
    document.head.append(Object.assign(document.createElement("style"), { textContent: STYLE }));
    const plotly = await loadPlotly();
    for (const holder of holders) await redraw(holder, plotly);
  });
})();
