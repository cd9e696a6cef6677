"use strict";
(() => {
  const { arrays, charts } = JSON.parse(document.getElementById("figures").textContent);
  const config = { displaylogo: false, responsive: true, modeBarButtons: [["toImage", "resetScale2d"]] };
  const axis = { gridcolor: "#e9edf1", zerolinecolor: "#b8c2cc", automargin: true };
  const template = {
    layout: {
      font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#44525f" },
      margin: { l: 44, r: 12, t: 8, b: 28 },
      legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
      hovermode: "x unified",
      hoverlabel: { namelength: 60 },
      xaxis: { ...axis, zeroline: false },
      yaxis: { ...axis, hoverformat: ".4~g" },
    },
  };

  function draw(element) {
    const view = element.parentElement.querySelector("select")?.selectedIndex ?? 0;
    const figure = JSON.parse(JSON.stringify(charts[element.dataset.chart][view]), (_, value) =>
      value?.array === undefined ? value : arrays[value.array],
    );
    element.dataset.drawn = "";
    if (element.clientWidth < 500) {
      // On a phone, long labels need fewer ticks, and a long legend takes a line for each name.
      if (figure.layout.xaxis?.nticks) figure.layout.xaxis.nticks = 3;
      const names = figure.data.filter((trace) => trace.showlegend !== false).length;
      element.style.height = `${300 + 28 * Math.max(names - 5, 0)}px`;
    }
    Plotly.newPlot(element, figure.data, { ...figure.layout, template }, config);
  }

  // One chart at a time, and only those on show, so that the page answers at once.
  function drawShown() {
    const waiting = [...document.querySelectorAll(".chart:not([data-drawn])")];
    const next = waiting.find((element) => !element.closest("[hidden], details:not([open])"));
    document.body.dataset.ready = !next;
    if (next) {
      draw(next);
      setTimeout(drawShown);
    }
  }

  const buttons = [...document.querySelectorAll("nav button")];
  for (const button of buttons) {
    button.addEventListener("click", () => {
      document.querySelectorAll(".tab").forEach((tab, place) => {
        tab.hidden = buttons[place] !== button;
        buttons[place].setAttribute("aria-pressed", !tab.hidden);
      });
      drawShown();
    });
  }
  for (const select of document.querySelectorAll("figure select")) {
    select.addEventListener("change", () => draw(select.closest("figure").querySelector(".chart")));
  }

  // Figures sort from the largest, and words from the first. Empty cells come last either way.
  function sort(heading) {
    const isLabel = heading.classList.contains("label");
    const rising = heading.ariaSort ? heading.ariaSort === "descending" : isLabel;
    for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
    heading.ariaSort = rising ? "ascending" : "descending";
    const body = heading.closest("table").tBodies[0];
    const compare = isLabel ? new Intl.Collator("en", { numeric: true }).compare : (a, b) => a - b;
    const rows = [...body.rows].map((row) => {
      const text = row.cells[heading.cellIndex].textContent;
      return { row, key: isLabel ? text : parseFloat(text.replaceAll(",", "")) };
    });
    rows.sort((a, b) => Number.isNaN(a.key) - Number.isNaN(b.key) || (rising ? 1 : -1) * compare(a.key, b.key));
    body.replaceChildren(); // taking rows out one by one is slow in a long table
    for (const { row } of rows) body.append(row);
  }
  for (const button of document.querySelectorAll("button.sort")) {
    button.addEventListener("click", () => sort(button.parentElement));
  }
  for (const input of document.querySelectorAll(".table input")) {
    input.addEventListener("input", () => {
      const wanted = input.value.toLowerCase();
      for (const row of input.closest(".table").querySelector("tbody").rows) {
        row.hidden = ![...row.querySelectorAll(".label")].some((cell) => cell.textContent.toLowerCase().includes(wanted));
      }
    });
  }
  document.addEventListener("toggle", drawShown, true);
  // Paper is narrower than the screen, and plotly does not notice.
  matchMedia("print").addEventListener("change", () => {
    for (const element of document.querySelectorAll(".chart[data-drawn]")) {
      if (element.offsetWidth) Plotly.relayout(element, { autosize: true });
    }
  });
  setTimeout(drawShown);
})();
