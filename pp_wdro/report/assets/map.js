// The grid as a map. Branches of one look share a trace, so that thousands draw quickly.

// They get darker and wider with the load, and those at or over a limit have a mark too.
const BANDS = [
  { below: 50, name: "below 50% of its limit", color: "#a3b0be", width: 1.4 },
  { below: 75, name: "50 to 75%", color: "#6aaad6", width: 2.2 },
  { below: 90, name: "75 to 90%", color: "#2272b2", width: 3.1 },
  { below: Infinity, name: "90% or more", color: "#0a2a52", width: 4 },
];
const LOOKS = {
  plain: { name: "branch", color: "#9aa8b6", width: 1.5 },
  idle: { name: "unrated or off", color: "#8b96a3", width: 1, dash: "dot" },
  closedSwitch: { name: "closed switch", color: "#8b96a3", width: 1 },
  link: { name: "DC link", color: "#cc79a7", width: 2, dash: "dash" },
  atLimit: { name: "at its limit", color: "#e69f00", width: 4.5, symbol: "circle" },
  over: { name: "OVER its limit", color: "#b2182b", width: 5, symbol: "x" },
  short: { name: "short", color: "#b2182b", width: 5, symbol: "x" },
  lost: { name: "lost", color: INK, width: 2, dash: "dot", symbol: "square", fill: "white" },
  blamed: { name: "its loss is to blame", color: INK, width: 2, dash: "dot", symbol: "square", fill: "white" },
  moved: { name: "moved by the operator", color: "#009e73", width: 2, symbol: "diamond" },
  shed: { name: "load shed or armed", color: "#d55e00", width: 2, symbol: "triangle-down" },
};
// Later ones lie on top, so a parallel circuit cannot hide a worse one.
const DRAWING_ORDER = [
  ...[LOOKS.plain, LOOKS.idle, LOOKS.closedSwitch, LOOKS.link, ...BANDS],
  ...[LOOKS.shed, LOOKS.moved, LOOKS.atLimit, LOOKS.lost, LOOKS.blamed, LOOKS.over, LOOKS.short],
];
const MOST_NAMED_BUSES = 60;
const MOST_DRAWN_BUSES = 1000;
const FEW_MARKS = 10;
const MOST_LABELS = 12;

function lookOf({ share, isAtLimit, isOver }) {
  if (isOver) return LOOKS.over;
  return isAtLimit ? LOOKS.atLimit : BANDS.find((band) => share < band.below);
}

class GridMap {
  /** `onClick` gets the elements at the place that was clicked. */
  constructor(onClick = () => {}) {
    this.node = byId("map");
    this.onClick = onClick;
    this.branches = new Map(DATA.map.branches.map(([element, path, middle]) => [element, { path, middle }]));
    this.busCount = DATA.map.busNames.length;
    this.scale = Math.min(Math.max(20 / Math.sqrt(this.busCount), 0.5), 1.2);
    this.defaults = new Map([
      ...DATA.map.links.map((element) => [element, LOOKS.link]),
      ...DATA.map.switches.map((element) => [element, LOOKS.closedSwitch]),
    ]);
  }

  /** A note for the caption. */
  static note() {
    const zoom = create("span", { className: "on-screen" }, " Drag to zoom in; double-click to zoom out.");
    return [DATA.map.hasGeodata ? "" : " The net has no coordinates, so this layout is computed.", zoom];
  }

  /** The element itself, or the members of a group or a flowgate. */
  partsOf(element) {
    return DATA.map.parts[element] ?? [element];
  }

  placeOf(element) {
    const bus = DATA.map.busOf[element];
    return bus === undefined ? this.branches.get(element)?.middle : DATA.map.buses.slice(2 * bus, 2 * bus + 2);
  }

  /**
   * Each item is {element, look, text, label}; the last two may be missing. An element may have several.
   * Branches that have none get the look `others`.
   */
  draw(items, others) {
    const named = new Set(items.map((item) => item.element));
    const rest = [...this.branches.keys()]
      .filter((element) => !named.has(element))
      .map((element) => ({ element, look: this.defaults.get(element) ?? others }));
    const placed = [...items, ...rest].filter((item) => this.placeOf(item.element));
    const groups = DRAWING_ORDER.map((look) => [look, placed.filter((item) => item.look === look)]);
    const drawn = groups.filter(([, own]) => own.length);
    const traces = [
      ...drawn.map(([look, own]) => this.lines(look, own)),
      this.buses(),
      ...drawn.filter(([look]) => look.symbol).map(([look, own]) => this.marks(look, own)),
      this.tooltips(placed),
    ];
    const hidden = { visible: false };
    const layout = {
      font: CHART_FONT,
      margin: { l: 6, r: 6, t: 6, b: 6 },
      xaxis: hidden,
      yaxis: { ...hidden, scaleanchor: "x" },
      legend: { orientation: "h", x: 0, y: 0, yanchor: "top", itemclick: false, itemdoubleclick: false, font: { size: 11 } },
      showlegend: true,
      annotations: this.labels(placed),
      hovermode: "closest",
      hoverlabel: { bgcolor: "white", align: "left" },
      uirevision: "keep the zoom",
    };
    const config = { responsive: true, displaylogo: false, modeBarButtons: [["zoom2d", "pan2d", "autoScale2d"]] };
    Plotly.react(this.node, traces, layout, config);
    this.node.removeAllListeners("plotly_click");
    this.node.on("plotly_click", (event) => this.onClick(event.points[0].customdata ?? []));
  }

  lines(look, items) {
    const x = [];
    const y = [];
    for (const { element } of items) {
      const path = this.branches.get(element)?.path ?? [];
      for (let at = 0; at < path.length; at += 2) {
        x.push(path[at]);
        y.push(path[at + 1]);
      }
      x.push(null);
      y.push(null);
    }
    const line = { color: look.color, width: look.width * this.scale, dash: look.dash, simplify: false };
    return { x, y, mode: "lines", line, name: look.name, showlegend: !look.symbol, hoverinfo: "skip" };
  }

  marks(look, items) {
    // The few marks that say where to look keep their size on a large net.
    const size = items.length > FEW_MARKS ? 10 * Math.max(this.scale, 0.6) : 13;
    const marker = { symbol: look.symbol, size, color: look.fill ?? look.color, line: { color: INK, width: look.fill ? 2 : 0.7 } };
    const places = items.map((item) => this.placeOf(item.element));
    return { ...coordinates(places), mode: "markers", marker, name: look.name, hoverinfo: "skip" };
  }

  buses() {
    const count = this.busCount <= MOST_DRAWN_BUSES ? this.busCount : 0;
    const names = DATA.map.busNames.slice(0, count);
    return {
      ...coordinates(names.map((_, bus) => DATA.map.buses.slice(2 * bus, 2 * bus + 2))),
      mode: count <= MOST_NAMED_BUSES ? "markers+text" : "markers",
      marker: count <= MOST_NAMED_BUSES ? { color: INK, size: 6.5 } : { color: "#566270", size: 2.5 },
      text: names.map((name) => chartText(shortened(name, 14))),
      textposition: "top right",
      textfont: { size: 11, shadow: "auto" },
      cliponaxis: false,
      hovertext: names.map((name) => `bus ${chartText(name)}`),
      hoverinfo: count <= MOST_NAMED_BUSES ? "text" : "skip",
      showlegend: false,
    };
  }

  /** One for each place, since parallel circuits share theirs. A line of no width draws nothing, and answers the mouse. */
  tooltips(items) {
    const spots = new Map();
    for (const { element, look, text } of items) {
      const place = this.placeOf(element);
      const key = String(place);
      if (!spots.has(key)) spots.set(key, { place, elements: [], lines: [] });
      spots.get(key).elements.push(element);
      spots.get(key).lines.push(`<b>${chartText(DATA.names[element])}</b>: ${chartText(text ?? look.name)}`);
    }
    const all = [...spots.values()];
    return {
      ...coordinates(all.map((spot) => spot.place)),
      mode: "lines",
      line: { width: 0 },
      hovertext: all.map((spot) => spot.lines.slice(0, 10).join("<br>")),
      customdata: all.map((spot) => spot.elements),
      hoverinfo: "text",
      showlegend: false,
    };
  }

  /** Of the first items that have one, and none on top of another. */
  labels(items) {
    const taken = [];
    const labels = [];
    for (const item of items.filter((each) => each.label).slice(0, MOST_LABELS)) {
      const [x, y] = this.placeOf(item.element);
      if (taken.some(([otherX, otherY]) => Math.abs(x - otherX) < 9000 && Math.abs(y - otherY) < 4000)) continue;
      taken.push([x, y]);
      const look = { showarrow: false, xanchor: "left", xshift: 8, bgcolor: "rgba(255,255,255,0.88)", font: { size: 11 } };
      labels.push({ x, y, text: `<b>${chartText(item.label)}</b>`, ...look });
    }
    return labels;
  }
}

function coordinates(places) {
  return { x: places.map((place) => place[0]), y: places.map((place) => place[1]) };
}
