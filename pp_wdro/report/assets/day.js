// A plan's chart: generation by step, and below it the commitment. A click chooses a step.

// Neighbouring layers differ in their pattern too, for readers who cannot tell the colours apart.
const PATTERNS = ["", "/", "", ".", "", "\\", "", "x"];
const GENERATION_HEIGHT = 300;
const UNIT_HEIGHT = 15;

class DayChart {
  constructor(onChoose) {
    const { edges, commitment } = DATA.day;
    this.node = byId("day-chart");
    this.starts = edges.slice(0, -1);
    this.widths = this.starts.map((start, step) => edges[step + 1] - start);
    this.middles = this.starts.map((start, step) => start + this.widths[step] / 2);

    const traces = [...this.layers(), this.demand(), ...this.overloads(), ...this.commitment()];
    Plotly.newPlot(this.node, traces, this.layout(), { responsive: true, displayModeBar: false });
    this.node.on("plotly_click", (event) => onChoose(this.starts.findLastIndex((start) => start <= event.points[0].x)));

    const notes = ["Each step is as wide as it is long, and the frame marks the one shown below."];
    if (commitment) notes.push("In the lower chart, a dark cell is a unit that is on.");
    if (commitment && commitment.units.length < commitment.unitCount) {
      notes.push(`It has ${commitment.units.length} of ${formatNumber(commitment.unitCount)} units, first those that switch.`);
    }
    byId("day-note").append(notes.join(" "), create("span", { className: "on-screen" }, " Click a step to choose it."));
  }

  frame(step) {
    const { edges } = DATA.day;
    const place = { type: "rect", yref: "paper", x0: edges[step], x1: edges[step + 1], y0: 0, y1: 1 };
    Plotly.relayout(this.node, { shapes: [{ ...place, line: { color: INK, width: 3 } }] });
  }

  tooltips(name, mw) {
    const text = (value, step) => `${DATA.day.labels[step]}: ${name}, ${formatNumber(rounded(value, 1), 1)} MW`;
    return { hoverinfo: "text", hovertext: mw.map((value, step) => chartText(text(value, step))) };
  }

  layers() {
    return DATA.day.layers.map(({ name, mw, colour }, layer) => ({
      type: "bar",
      x: this.middles,
      y: mw,
      width: this.widths,
      name: chartText(shortened(name, 30)),
      marker: {
        color: colour,
        line: { color: "white", width: mw.length <= 100 ? 0.5 : 0 },
        pattern: { shape: PATTERNS[layer % PATTERNS.length], fillmode: "overlay", fgopacity: 0.3, size: 6 },
      },
      ...this.tooltips(name, mw),
    }));
  }

  demand() {
    const { edges, demand } = DATA.day;
    const line = { color: INK, width: 2, shape: "hv" };
    return { x: edges, y: [...demand, demand.at(-1)], mode: "lines", line, name: "Demand", hoverinfo: "skip" };
  }

  overloads() {
    const { overloaded, demand } = DATA.day;
    if (!overloaded.length) return [];
    const x = overloaded.map((step) => this.middles[step]);
    const y = overloaded.map((step) => demand[step]);
    const marker = { symbol: "x", size: 12, color: LOOKS.over.color, line: { color: "white", width: 1 } };
    return [{ x, y, mode: "markers", marker, name: "Has overloads", hoverinfo: "skip" }];
  }

  commitment() {
    const { commitment, edges, labels } = DATA.day;
    if (!commitment?.units.length) return [];
    const text = (unit, on, step) => `${labels[step]}: ${DATA.names[commitment.units[unit]]} is ${on ? "on" : "off"}`;
    return [
      {
        type: "heatmap",
        yaxis: "y2",
        x: edges,
        z: commitment.on,
        zmin: 0,
        zmax: 1,
        colorscale: [[0, "#eef2f6"], [1, "#2272b2"]],
        showscale: false,
        xgap: labels.length <= 100 ? 1 : 0,
        ygap: 2,
        hoverinfo: "text",
        hovertext: commitment.on.map((row, unit) => row.map((on, step) => chartText(text(unit, on, step)))),
      },
    ];
  }

  layout() {
    const { edges, ticks, commitment } = DATA.day;
    const units = commitment?.units ?? [];
    const unitsHeight = UNIT_HEIGHT * units.length;
    const plotHeight = GENERATION_HEIGHT + unitsHeight;
    const stride = Math.ceil(ticks.length / (ticks[0].length > 8 ? 4 : 12));
    const spaced = (values) => values.filter((_, step) => step % stride === 0);
    this.node.style.height = `${plotHeight + 70}px`;
    return {
      font: CHART_FONT,
      margin: { l: 60, r: 10, t: 10, b: 40 },
      barmode: "relative",
      hovermode: "closest",
      legend: { traceorder: "reversed", itemclick: false, itemdoubleclick: false, font: { size: 11 } },
      xaxis: {
        anchor: units.length ? "y2" : "y",
        range: [0, edges.at(-1)],
        tickvals: spaced(this.starts),
        ticktext: spaced(ticks).map((tick) => chartText(shortened(tick, 24))),
        ticks: "outside",
        title: { text: "Start of the step" },
        automargin: true,
        fixedrange: true,
      },
      yaxis: {
        domain: [units.length ? (unitsHeight + 14) / plotHeight : 0, 1],
        title: { text: "Generation, MW" },
        tickformat: ",~f",
        automargin: true,
        fixedrange: true,
      },
      yaxis2: {
        domain: [0, Math.max(unitsHeight, 1) / plotHeight],
        tickvals: units.map((_, row) => row),
        ticktext: units.map((unit) => chartText(shortened(DATA.names[unit], 24))),
        tickfont: { size: 10 },
        ticks: "",
        autorange: "reversed",
        automargin: true,
        fixedrange: true,
      },
    };
  }
}
