// A table that sorts and filters. It draws only its first rows, so that a large net opens at once.

const MORE_ROWS = 200;
// So few rows are not worth hiding.
const SPARE_ROWS = 3;
const LONGEST_UNBROKEN = 28;
const collator = new Intl.Collator("en", { numeric: true });

class Table {
  /**
   * `rows` are shown at first, and `printedRows` on paper.
   * `choose` has a function for each kind of column that can be clicked.
   */
  constructor(name, { rows = 12, printedRows = 40, choose = {} } = {}) {
    Object.assign(this, { firstRows: rows, shownRows: rows, printedRows, choose });
    this.columns = [];
    this.sorting = null;
    this.chosen = null;
    this.card = document.querySelector(`[data-card="${name}"]`);

    const place = document.querySelector(`[data-table="${name}"]`);
    const label = place.getAttribute("aria-label");
    this.head = create("tr");
    this.body = create("tbody");
    this.count = create("span");
    this.more = create("button", { onclick: () => this.showRows(this.shownRows + MORE_ROWS) });
    this.fewer = create("button", { onclick: () => this.showRows(this.firstRows) }, "Show fewer");
    this.filter = create("input", { type: "search", placeholder: "Filter", ariaLabel: `Filter: ${label}` });
    this.filter.oninput = () => this.draw();
    this.tools = create("div", { className: "tools" }, this.count, this.more, this.fewer, this.filter);
    const table = create("table", { ariaLabel: label }, create("thead", {}, this.head), this.body);
    const holder = create("div", {}, create("div", { className: "scroller" }, table), this.tools);
    holder.dataset.table = name;
    place.replaceWith(holder);

    addEventListener("beforeprint", () => this.draw(Math.max(this.shownRows, this.printedRows)));
    addEventListener("afterprint", () => this.draw());
  }

  /** The order and the filter stay as they are. A table without rows hides its card. */
  show(columns) {
    this.columns = columns.filter((column) => column.heading !== null);
    this.searchTexts = null;
    if (this.card) this.card.hidden = rowCount(columns) === 0;
    this.draw();
  }

  /** Marks the row whose first cell this is. */
  mark(cell) {
    this.chosen = cell;
    this.draw();
  }

  showRows(count) {
    this.shownRows = count;
    this.draw();
  }

  sortBy(column) {
    const isSame = this.sorting?.key === column.key;
    this.sorting = { key: column.key, descending: isSame ? !this.sorting.descending : column.kind === "number" };
    this.draw();
    this.head.querySelector("[aria-sort] button").focus();
  }

  draw(most = this.shownRows) {
    const total = rowCount(this.columns);
    const rows = this.sorted(this.filtered());
    const shown = rows.length <= most + SPARE_ROWS ? rows : rows.slice(0, most);
    this.head.replaceChildren(...this.columns.map((column) => this.heading(column)));
    this.body.replaceChildren(...shown.map((row) => this.row(row)));

    const counts = [];
    if (shown.length < rows.length) counts.push(`Only ${formatNumber(shown.length)} of ${formatNumber(rows.length)} rows are shown.`);
    if (rows.length < total) counts.push(`${formatNumber(rows.length)} of ${formatNumber(total)} rows match “${this.filter.value}”.`);
    this.count.textContent = counts.join(" ");
    this.more.textContent = rows.length - shown.length > MORE_ROWS ? `Show ${MORE_ROWS} more` : "Show all";
    this.more.hidden = shown.length === rows.length;
    this.fewer.hidden = this.shownRows === this.firstRows;
    this.tools.hidden = total < 5 && !this.filter.value;
  }

  /** The rows that hold the filter's text. Numbers are left out, or "line 2" would be hard to find. */
  filtered() {
    const rows = Array.from({ length: rowCount(this.columns) }, (_, row) => row);
    const wanted = this.filter.value.trim().toLowerCase();
    if (!wanted) return rows;
    const searched = this.columns.filter((column) => column.kind !== "number");
    this.searchTexts ??= rows.map((row) => searched.map((column) => cellText(column, row)).join("\n").toLowerCase());
    return rows.filter((row) => this.searchTexts[row].includes(wanted));
  }

  /** Gaps come last either way. */
  sorted(rows) {
    const column = this.columns.find((each) => each.key === this.sorting?.key);
    if (!column) return rows;
    const sign = this.sorting.descending ? -1 : 1;
    const isNumeric = column.kind === "number" || column.kind === "step";
    const values = isNumeric ? column.cells : column.cells.map((_, row) => cellText(column, row) || null);
    const compare = isNumeric ? (one, other) => one - other : collator.compare;
    const known = rows.filter((row) => values[row] !== null);
    known.sort((one, other) => sign * compare(values[one], values[other]));
    return known.concat(rows.filter((row) => values[row] === null));
  }

  heading(column) {
    const button = create("button", { onclick: () => this.sortBy(column), title: "Sort" }, column.heading);
    const cell = create("th", { className: column.kind, scope: "col" }, button);
    if (column.key === this.sorting?.key) cell.ariaSort = this.sorting.descending ? "descending" : "ascending";
    return cell;
  }

  row(row) {
    const cells = this.columns.map((column) => {
      const text = cellText(column, row);
      const choose = this.choose[column.kind];
      const content = choose ? create("button", { onclick: () => choose(column.cells[row]) }, text) : text;
      const isGrave = ["status", "state"].includes(column.key) && /^(NOT secure|OVER)/.test(text);
      const cell = create("td", { className: column.kind }, content);
      cell.classList.toggle("grave", isGrave);
      cell.classList.toggle("short", text.length <= LONGEST_UNBROKEN);
      return cell;
    });
    return create("tr", { className: this.columns[0].cells[row] === this.chosen ? "chosen" : "" }, ...cells);
  }
}

function cellText(column, row) {
  const cell = column.cells[row];
  if (cell === null) return "";
  if (column.kind === "number") return formatNumber(cell, column.digits);
  if (column.kind === "step") return DATA.day.labels[cell];
  return column.kind === "text" ? cell : DATA.names[cell];
}
