// Reads one pasted column of numbers, and refuses whatever could be read in two ways.

// biome-ignore lint/correctness/noUnusedVariables: other scripts use it
const Pasted = (() => {
  const MIN_LENGTH = 10;
  const MAX_LENGTH = 20_000;
  const NUMBER = /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i;
  const GAP = /^(|na|nan|n\/a|#n\/a|null)$/i;
  const DATED = /^(\d{4}-\d\d-\d\d)[,;\t ] *(.*)$/;

  /** @param {string} cell */
  const isNumber = (cell) => NUMBER.test(cell) && Number.isFinite(Number(cell));

  /**
   * Split the text into cells, oldest first, without any heading or dates.
   * @param {string} text @returns {{cells: string[], notes: string[]}} The notes say what was done.
   */
  function column(text) {
    let lines = text
      .trim()
      .replaceAll("−", "-")
      .split(/ *(?:\r\n|\r|\n) */);
    const notes = [];
    if (lines.length > 2 && lines.every((line, n) => n % 2 === 0 || !line)) {
      lines = lines.filter((_, n) => n % 2 === 0);
      notes.push("ignored the blank line after each");
    }
    if (lines.length === 1) lines = lines[0].split(/,? +|[;\t] */);
    if (lines.length === 1) lines = lines[0].split(",");
    if (/^["\p{L}]/u.test(lines[0]) && !GAP.test(lines[0]))
      notes.push(`skipped “${lines.shift()}”`);
    const dated = lines.map((line) => DATED.exec(line) ?? ["", "", line]);
    const dates = dated.map((parts) => parts[1]).filter(Boolean);
    if (dates.length > 1 && dates[0] > dates[dates.length - 1]) {
      dated.reverse();
      dates.reverse();
      notes.push("put the oldest first");
    }
    const misplaced = dates.find((date, n) => n && date <= dates[n - 1]);
    if (misplaced) throw new Error(`${misplaced} is repeated or out of order. Sort the dates.`);
    const cells = dated.map((parts) => parts[2].trim());
    if (!hasDecimalCommas(cells)) return { cells, notes };
    notes.push("took commas for decimal marks");
    return { cells: cells.map((cell) => cell.replace(",", ".")), notes };
  }

  /** Whether the commas can only be decimal marks. @param {string[]} cells */
  function hasDecimalCommas(cells) {
    const withComma = cells.filter((cell) => cell.includes(","));
    const first = parseInt(withComma[0], 10);
    const couldBeRowNumbers = withComma.every((cell, n) => parseInt(cell, 10) === first + n);
    const couldBeThousands = withComma.every((cell) => /,\d{3}$/.test(cell));
    return (
      withComma.every((cell) => /^[-+]?\d+,\d+$/.test(cell)) &&
      !couldBeRowNumbers &&
      !couldBeThousands &&
      !cells.some((cell) => cell.includes("."))
    );
  }

  /**
   * Read a series, or throw an error that tells the reader what to change.
   * @param {string} text @param {boolean} prices
   * @returns {{y: Float64Array, notes: string[]}} Prices become percent log returns.
   */
  function read(text, prices) {
    const { cells, notes } = column(text);
    const bad = cells.find((cell) => !GAP.test(cell) && !isNumber(cell));
    if (bad !== undefined) {
      throw new Error(
        `“${bad.slice(0, 40)}” is not one plain number. Paste one column, with decimal points ` +
          "and no thousands marks. A line may start with a date such as 2024-01-31.",
      );
    }
    let y = Float64Array.from(cells, (cell) => (GAP.test(cell) ? NaN : Number(cell)));
    if (prices && y.some((value) => value <= 0)) {
      throw new Error("A price must be above zero. If these are returns, say so in the menu.");
    }
    if (prices) y = y.slice(1).map((price, t) => 100 * Math.log(price / y[t]));
    const observed = y.filter((value) => !Number.isNaN(value));
    if (observed.length < MIN_LENGTH || y.length > MAX_LENGTH) {
      throw new Error(
        `That gives ${observed.length} returns. Paste from ${MIN_LENGTH} to ${MAX_LENGTH}.`,
      );
    }
    if (!prices && observed.every((value) => value > 0)) {
      throw new Error("None of these is a loss. If they are prices, say so in the menu.");
    }
    if (observed.every((value) => value === observed[0]))
      throw new Error("These never vary. Paste others.");
    if (Math.abs(Math.log10(Math.hypot(...observed))) > 50) {
      throw new Error("These are too large or too small to square. Change their unit.");
    }
    if (prices) notes.push("turned prices into percent log returns");
    if (observed.length < y.length) notes.push(`left ${y.length - observed.length} as gaps`);
    return { y, notes };
  }

  return { read };
})();
