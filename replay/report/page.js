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
  document.addEventListener("change", (event) => draw(event.target.closest("figure").querySelector(".chart")));
  document.addEventListener("toggle", drawShown, true);
  // Paper is narrower than the screen, and plotly does not notice.
  matchMedia("print").addEventListener("change", () => {
    for (const element of document.querySelectorAll(".chart[data-drawn]")) {
      if (element.offsetWidth) Plotly.relayout(element, { autosize: true });
    }
  });
  setTimeout(drawShown);
})();
