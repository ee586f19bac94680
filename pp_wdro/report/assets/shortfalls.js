// An infeasible call: what is short, and the outages that are to blame, in a table and on the map.

function showShortfalls() {
  const columns = unpack(DATA.shortfalls);
  new Table("shortfalls", { rows: 20, printedRows: 500 }).show(columns);
  if (!DATA.map) return;

  const map = new GridMap();
  const [limits, missing, units, outages] = ["limit", "missing", "unit", "outage"].map((key) => cellsOf(columns, key));
  const short = [];
  const nowhere = new Set();
  cellsOf(columns, "element").forEach((where, row) => {
    const label = `${formatNumber(missing[row], 1)} ${units[row]}`;
    const parts = map.partsOf(where).filter((element) => map.placeOf(element));
    if (!parts.length) nowhere.add(limits[row]);
    const state = outages[row] === DATA.intact ? "" : `, after the loss of ${DATA.names[outages[row]]}`;
    const text = `${parts[0] === where ? "" : `${DATA.names[where]} `}lacks ${label} of ${limits[row]}${state}`;
    short.push(...parts.map((element, part) => ({ element, look: LOOKS.short, text, label: part ? undefined : label })));
  });
  const blamed = [...new Set(outages)].flatMap((outage) => map.partsOf(outage));
  map.draw([...short, ...blamed.map((element) => ({ element, look: LOOKS.blamed }))], LOOKS.plain);

  const note = nowhere.size ? `The grid as a whole lacks ${[...nowhere].join(" and ")}, which has no place on the map.` : "";
  byId("map-note").replaceChildren(note, ...GridMap.note());
}
