// The flows of one state, from the whole numbers that states.py wrote.

/**
 * One for each branch that is live in the state, the nearest to its limit first. `loading` and `limit` are in percent
 * of the rating, and `share` is in percent of the limit. A three-winding transformer shows its worst winding.
 */
function flowsIn(step, state) {
  const [elements, ratings, digits, intact] = ["element", "rating", "digits", "intact"].map(
    (name) => DATA.lists[step.branches[name]],
  );
  const limits = step.branches.limits.map((position) => DATA.lists[position]);
  const dead = new Set(state.dead);
  const atLimit = new Set(state.atLimit);
  const over = new Set(state.over);

  const worst = new Map();
  elements.forEach((element, branch) => {
    if (dead.has(branch)) return;
    const mw = (intact[branch] + state.change[branch]) / 10 ** digits[branch];
    const change = state.change[branch] / 10 ** digits[branch];
    const flow = { element, mw, change, loading: null, limit: null, share: -1 };
    if (ratings[branch] !== null) {
      const limitMw = limits[state.otherLevels[branch] ?? state.level][branch];
      flow.loading = (100 * Math.abs(mw)) / (ratings[branch] * (state.circuitsLeft[branch] ?? 1));
      flow.limit = (100 * limitMw) / ratings[branch];
      flow.share = (100 * flow.loading) / flow.limit;
      flow.isAtLimit = atLimit.has(branch);
      flow.isOver = over.has(branch);
    }
    if (!worst.has(element) || flow.share > worst.get(element).share) worst.set(element, flow);
  });
  return [...worst.values()].sort((one, other) => other.share - one.share);
}

/** On a large net some branches are at their limit whatever is lost. They would hide what this outage does. */
function changedFirst(flows) {
  const matters = (flow) => flow.isOver || Math.abs(flow.change) > 0.01 * Math.abs(flow.mw);
  return [...flows.filter(matters), ...flows.filter((flow) => !matters(flow))];
}

function flowColumns(flows) {
  const mwDigits = flows.every((flow) => Math.abs(flow.mw) < 5) ? 3 : 1;
  const number = (key, heading, digits) => {
    const cells = flows.map((flow) => (flow[key] === null ? null : rounded(flow[key], digits)));
    return { key, heading, kind: "number", digits, cells };
  };
  const states = flows.map((flow) => (flow.isOver ? "OVER limit" : flow.isAtLimit ? "at limit" : ""));
  return [
    { key: "element", heading: "Branch", kind: "element", cells: flows.map((flow) => flow.element) },
    ...(states.some(Boolean) ? [{ key: "state", heading: "State", kind: "text", cells: states }] : []),
    number("mw", "Flow, MW", mwDigits),
    ...(flows.some((flow) => flow.change) ? [number("change", "Change, MW", mwDigits)] : []),
    number("loading", "Loading, %", 1),
    number("limit", "Limit, %", 1),
  ];
}

function flowItems(flows) {
  return flows.map((flow) => {
    const mw = `${formatNumber(rounded(flow.mw, Math.abs(flow.mw) < 5 ? 3 : 1))} MW`;
    if (flow.loading === null) return { element: flow.element, look: LOOKS.idle, text: `${mw}, with no rating` };
    return {
      element: flow.element,
      look: lookOf(flow),
      text: `${mw}, ${flow.loading.toFixed(1)}% of its rating; the limit is ${flow.limit.toFixed(0)}%`,
      label: loadingLabel(flow.share, flow.loading),
    };
  });
}

/** Each branch at its worst, from the table of branches. */
function worstItems(branches) {
  const [shares, states, worst, limits, outages] = ["share", "state", "worst", "limit", "outage"].map((key) =>
    cellsOf(branches, key),
  );
  return cellsOf(branches, "element").map((element, row) => ({
    element,
    look: lookOf({ share: shares[row], isAtLimit: states[row] === "at limit", isOver: states[row] === "OVER limit" }),
    text: `up to ${worst[row]}% of its rating; the limit is ${limits[row]}%. Worst: ${DATA.names[outages[row]]}`,
    label: loadingLabel(shares[row], worst[row]),
  }));
}

/** The loading as in the tables, near a limit. On a large net the labels would hide the map. */
function loadingLabel(share, loading) {
  return share >= 90 && DATA.map.busNames.length <= MOST_NAMED_BUSES ? `${Math.round(loading)}%` : undefined;
}
