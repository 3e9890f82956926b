// The scorecard's filter, and a hint above whatever is too wide for the screen.

(() => {
  /**
   * Filter the table after `form`. The choices stay in the address, so Back and links keep them.
   * @param {HTMLFormElement} form
   */
  function filterScorecard(form) {
    const menus = [...form.querySelectorAll("select")];
    /** @type {HTMLElement[]} */
    const rows = [...(form.nextElementSibling?.querySelectorAll("tr") ?? [])].slice(1);
    const address = new URL(location.href);

    function filter() {
      for (const row of rows) {
        row.hidden = menus.some(({ name, value }) => value && value !== row.dataset[name]);
      }
      form.shown.value = `${rows.filter((row) => !row.hidden).length} shown`;
    }

    for (const menu of menus) menu.value = address.searchParams.get(menu.name) ?? "";
    filter();
    form.addEventListener("change", () => {
      for (const { name, value } of menus) {
        if (value) address.searchParams.set(name, value);
        else address.searchParams.delete(name);
      }
      history.replaceState(null, "", address);
      filter();
    });
  }

  /** @param {Element} box It scrolls sideways when its content does not fit. */
  function hintWhenCutOff(box) {
    const hint = Object.assign(document.createElement("div"), {
      className: "scroll-hint",
      textContent: "Scroll sideways for the rest.",
      hidden: true,
    });
    box.before(hint);
    const update = () => {
      hint.hidden = box.scrollWidth <= box.clientWidth + 2;
    };
    // The box also changes size when a formula in it is typeset.
    new ResizeObserver(() => requestAnimationFrame(update)).observe(box);
  }

  document.addEventListener("DOMContentLoaded", () => {
    const form = document.querySelector("form.filter");
    if (form instanceof HTMLFormElement) filterScorecard(form);
    const boxes = ".wide:has(table), .pst-scrollable-table-container, div.math";
    for (const box of document.querySelectorAll(boxes)) hintWhenCutOff(box);
  });
})();
