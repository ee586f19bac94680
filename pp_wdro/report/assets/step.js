// One dispatch, or the chosen step of a plan: its orders, its map with the chosen outage, and its tables.

// What to say of each kind of order if there is none.
const ORDERS = {
  setpoints: "No setpoint changes.",
  reserves: "No reserve is held.",
  shedding: "No load is shed or armed.",
  actions: "No outage calls for a move by the operator.",
  controls: "",
  caps: "",
};
// What to say of the chosen outage, by the column that has the figure.
const OUTAGE_FIGURES = {
  worst: (percent, step) =>
    `At the ${step.hasErrors ? "worst forecast error that is covered" : "forecast"}, the highest loading is ${percent}%.`,
  at_once: (percent) => `Before any moves, it is ${percent}%.`,
  lost_generation_mw: (mw) => `The outage takes ${mw} MW of generation.`,
  lost_load_mw: (mw) => `It cuts off ${mw} MW of load.`,
  shed_mw: (mw) => `It drops ${mw} MW of armed load.`,
};
// In the place of an outage: every branch at its own worst.
const WORST_CASE = -1;

class StepView {
  constructor() {
    this.outage = WORST_CASE;
    const choose = {
      outage: (outage) => {
        this.chooseOutage(outage);
        byId("grid").scrollIntoView();
      },
    };
    const tablesOf = (names, options) => Object.fromEntries(names.map((name) => [name, new Table(name, options)]));
    this.tables = {
      ...tablesOf(["shedding", "controls", "caps", "actions"], { printedRows: 500, choose }),
      ...tablesOf(["setpoints", "reserves", "outages", "branches", "flowgates", "units"], { choose }),
    };
    this.panel = {
      actions: new Table("state-actions", { printedRows: 500 }),
      binding: new Table("state-binding", { rows: 8, choose }),
      worst: new Table("state-worst", { rows: 8, printedRows: 8, choose }),
      flows: new Table("state-flows", { rows: 8, printedRows: 15 }),
      responses: new Table("state-responses", { rows: 6 }),
    };
    this.map = new GridMap((elements) => {
      const outage = elements.find((element) => cellsOf(this.columns.outages, "outage").includes(element));
      if (outage !== undefined) this.chooseOutage(outage);
    });
    byId("outage").onchange = (event) => this.chooseOutage(Number(event.target.value));
    byId("stage").onchange = () => this.chooseOutage(this.outage);
  }

  /** The chosen outage stays, if this step has it too. */
  show(step) {
    this.step = step;
    this.flows = new Map(step.flows);
    this.columns = Object.fromEntries(Object.entries(step.tables).map(([name, table]) => [name, unpack(table)]));
    for (const [name, table] of Object.entries(this.tables)) table.show(this.columns[name]);

    const absent = Object.keys(ORDERS).filter((name) => !rowCount(this.columns[name]));
    byId("nothing-to-do").textContent = absent.map((name) => ORDERS[name]).join(" ");
    const counts = `${formatNumber(this.flows.size)} of ${formatNumber(step.outagesWithFlows)}`;
    byId("carried").textContent =
      this.flows.size < step.outagesWithFlows
        ? `To stay small, this file has the flows of ${counts} outages, those that matter most. The table has all.`
        : "";
    const isKnown = this.outage === DATA.intact || cellsOf(this.columns.outages, "outage").includes(this.outage);
    this.chooseOutage(isKnown ? this.outage : WORST_CASE);
  }

  chooseOutage(outage) {
    this.outage = outage;
    this.listOutages();
    this.tables.outages.mark(outage);
    const states = outage === DATA.intact ? [this.step.intact] : this.flows.get(outage);
    const hasStages = states?.length === 2;
    byId("stage").hidden = !hasStages;
    const state = states?.[hasStages ? Number(byId("stage").value) : 0];
    const flows = state ? flowsIn(this.step, state) : [];

    const { actions, responses, binding, branches } = this.columns;
    this.panel.actions.show(rowsOfOutage(actions, outage));
    this.panel.responses.show(rowsOfOutage(responses, outage));
    this.panel.binding.show(outage === WORST_CASE ? binding : rowsOfOutage(binding, outage));
    const worst = branches.filter((column) => ["element", "worst", "limit", "outage"].includes(column.key));
    this.panel.worst.show(outage === WORST_CASE ? worst : []);
    this.panel.flows.show(flowColumns(changedFirst(flows)));
    byId("state-status").replaceChildren(...this.status());
    this.describeMap(state, hasStages ? `, ${byId("stage").selectedOptions[0].text}` : "");
    this.drawMap(state, flows);
  }

  /** The list has the outages with flows. Any other is added while it is the chosen one. */
  listOutages() {
    const outages = [...this.flows.keys()];
    if (![WORST_CASE, DATA.intact, ...outages].includes(this.outage)) outages.unshift(this.outage);
    byId("outage").replaceChildren(
      new Option("every branch at its worst", WORST_CASE),
      new Option("the intact grid", DATA.intact),
      ...outages.map((outage) => new Option(`the loss of ${DATA.names[outage]}`, outage)),
    );
    byId("outage").value = this.outage;
  }

  status() {
    const { outages, binding } = this.columns;
    if (this.outage === WORST_CASE) {
      const hint = rowCount(outages) ? "Choose an outage in the list, in a table or on the map to see its flows." : "";
      const isTight = rowCount(binding) || cellsOf(this.columns.branches, "state").some(Boolean);
      return [isTight ? "" : "No branch is at its limit. ", create("span", { className: "on-screen" }, hint)];
    }
    if (this.outage === DATA.intact) return [create("b", {}, "The intact grid")];

    const own = rowsOfOutage(outages, this.outage);
    const [status] = cellsOf(own, "status");
    const figures = Object.entries(OUTAGE_FIGURES).flatMap(([key, sentence]) => {
      const column = own.find((each) => each.key === key);
      return column?.cells[0] ? [` ${sentence(cellText(column, 0), this.step)}`] : [];
    });
    const className = status.startsWith("NOT") ? "alert" : "";
    return [create("b", { className }, `The loss of ${DATA.names[this.outage]}: ${status}.`), ...figures];
  }

  describeMap(state, stage) {
    const name = this.outage === DATA.intact ? "in the intact grid" : `after the loss of ${DATA.names[this.outage]}`;
    let title;
    let note;
    if (this.outage === WORST_CASE) {
      title = "Worst loading of each branch";
      note = "Over the intact grid and every outage that is covered";
      note += this.step.hasErrors ? ", and over all forecast errors that are covered." : ", at the forecast.";
    } else if (state) {
      title = `Flows at the forecast ${name}${stage}`;
      note = "These are DC flows with no forecast error.";
      if (this.step.hasErrors) note += " The worst loadings allow for errors, so they can be higher.";
      if (this.step.isAc) note += " The losses count as loads here; the worst loadings come from AC flows.";
    } else {
      title = `No flows are shown ${name}`;
      const [hasFlows] = cellsOf(rowsOfOutage(this.columns.outages, this.outage), "has_flows");
      note = hasFlows ? "Its flows and the units' response were left out to keep this file small." : "The dispatch does not secure it.";
    }
    if (state || this.outage === WORST_CASE) note += " Colours show the share of the limit, and figures that of the rating.";
    byId("map-title").textContent = title;
    byId("map-note").replaceChildren(note, ...GridMap.note());
  }

  drawMap(state, flows) {
    const marked = (elements, look) => elements.map((element) => ({ element, look }));
    const shed = marked(cellsOf(this.columns.shedding, "element"), LOOKS.shed);
    if (this.outage === WORST_CASE) {
      this.map.draw([...worstItems(this.columns.branches), ...shed], LOOKS.idle);
      return;
    }
    const elements = DATA.lists[this.step.branches.element];
    const live = new Set(flows.map((flow) => flow.element));
    const dead = (state?.dead ?? []).map((branch) => elements[branch]).filter((element) => !live.has(element));
    const lost = new Set([...this.map.partsOf(this.outage), ...dead]);
    const moved = cellsOf(rowsOfOutage(this.columns.actions, this.outage), "element");
    const items = [...flowItems(flows), ...shed, ...marked(moved, LOOKS.moved), ...marked([...lost], LOOKS.lost)];
    this.map.draw(items, state ? LOOKS.idle : LOOKS.plain);
  }
}
