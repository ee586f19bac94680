// Puts the page together.

// Inside the margins of A4 and of Letter, as in page.css.
const PRINT_WIDTH = 678;

function showPlan() {
  const { labels } = DATA.day;
  const columns = unpack(DATA.day.table);
  const inFull = labels.map((_, step) => step).filter((step) => DATA.steps[step]);
  const select = byId("step");
  const view = new StepView();
  const chart = new DayChart(choose);
  const chooseAndScroll = (step) => {
    choose(step);
    byId("day").scrollIntoView();
  };
  const table = new Table("steps", { rows: 48, printedRows: 200, choose: { step: chooseAndScroll } });

  function choose(step) {
    select.value = step;
    byId("earlier").disabled = step === 0;
    byId("later").disabled = step === labels.length - 1;
    chart.frame(step);
    table.mark(step);
    byId("step-figures").textContent = DATA.steps[step] ? stepFigures(columns, step) : "This file has only its row under All steps.";
    for (const heading of document.querySelectorAll(".of-step")) heading.textContent = ` in step ${labels[step]}`;
    for (const section of ["orders", "grid", "tables"]) byId(section).hidden = !DATA.steps[step];
    if (DATA.steps[step]) view.show(DATA.steps[step]);
  }

  labels.forEach((label, step) => select.append(new Option(DATA.steps[step] ? label : `${label} (left out)`, step)));
  select.onchange = () => choose(Number(select.value));
  byId("earlier").onclick = () => choose(Number(select.value) - 1);
  byId("later").onclick = () => choose(Number(select.value) + 1);
  if (inFull.length < labels.length) {
    const counts = `${formatNumber(inFull.length)} of ${formatNumber(labels.length)}`;
    const which = "first those with overloads or shed load, then the earliest";
    byId("day-note").append(create("b", {}, ` To stay small, this file has orders, maps and tables for ${counts} steps: ${which}.`));
  }
  table.show(columns);
  choose(inFull[0]);
}

/** What stays in view of the chosen step. */
function stepFigures(columns, step) {
  const keys = ["cost", "secured", "overload_mw", "shed_mw", "armed_mw", "ac_diverged_outages"];
  return columns
    .filter((column) => keys.includes(column.key) && column.cells[step])
    .map((column) => {
      const [name, unit = ""] = column.heading.split(",");
      return `${name}: ${cellText(column, step)}${unit}`;
    })
    .join(" · ");
}

/** They come as a plain list, which a reader without scripts sees too. */
function showAssumptions() {
  const cells = [...document.querySelectorAll("#assumptions li")].map((item) => item.textContent);
  if (!cells.length) return;
  const table = new Table("assumptions", { printedRows: Infinity });
  table.show([{ key: "assumption", heading: "Assumed", kind: "text", cells }]);
}

/** Plotly learns too late of the paper's width. */
function resizeCharts(width) {
  for (const chart of document.querySelectorAll(".js-plotly-plot")) {
    Plotly.relayout(chart, { width, height: width && chart.clientHeight, autosize: width === null });
  }
}

if (DATA.shortfalls) showShortfalls();
else if (DATA.day) showPlan();
else new StepView().show(DATA.steps[0]);
showAssumptions();
addEventListener("beforeprint", () => resizeCharts(PRINT_WIDTH));
addEventListener("afterprint", () => resizeCharts(null));
