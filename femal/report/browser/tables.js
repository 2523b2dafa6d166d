// Tables that sort by their true numbers, filter by their text, and lead to the map.

const FEWEST_TO_FILTER = 7; // unless the rows are districts
const COLLATOR = new Intl.Collator(undefined, { numeric: true });

/** Without case or accents, so that "sao" finds "São". */
const plainText = (text) =>
  text
    .normalize("NFD")
    .replace(/[\u0300-\u036f]/g, "")
    .toLowerCase()
    .replace(/[đðøłıħ’‘ʼ]/g, (letter) => "ddolih'''"["đðøłıħ’‘ʼ".indexOf(letter)]);

/** `reveal(run, index)` shows a district on the map, if there is one. */
async function enliven(box, reveal) {
  const body = box.querySelector("tbody");
  if (box.dataset.rows) {
    // These rows were escaped as the others were, before they were compressed.
    body.insertAdjacentHTML("beforeend", new TextDecoder().decode(await inflate(box.dataset.rows)));
    delete box.dataset.rows;
  }
  const rows = [...body.rows];
  if (reveal && box.dataset.run)
    linkDistricts(box.querySelectorAll("tbody tr, tfoot tr"), (index) =>
      reveal(JSON.parse(box.dataset.run), index),
    );
  if (rows.length < 2) return;
  makeSortable([...box.querySelectorAll("th")], body, rows);
  if (box.dataset.run || rows.length >= FEWEST_TO_FILTER) addFilter(box, rows);
}

function linkDistricts(rows, reveal) {
  rows.forEach(({ cells: [cell] }, index) => {
    const button = element(
      "button",
      { type: "button", title: "Show on the map" },
      ...cell.childNodes,
    );
    button.addEventListener("click", () => reveal(index));
    cell.append(button);
  });
}

function makeSortable(headers, body, rows) {
  headers.forEach((header, column) => {
    if (!header.textContent) return;
    header.append(element("button", { type: "button" }, ...header.childNodes));
    header.addEventListener("click", () => {
      const sign = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
      for (const other of headers) other.removeAttribute("aria-sort");
      header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
      const keyed = rows.map((row) => [sortKey(row.cells[column]), row]);
      keyed.sort(([a], [b]) => a.rank - b.rank || sign * compareKeys(a, b));
      body.replaceChildren();
      for (const [, row] of keyed) body.append(row);
    });
  });
}

/** Either way, numbers come before text, and blanks last. */
function sortKey({ dataset, textContent }) {
  const value = Number(dataset.v);
  return {
    value,
    text: textContent,
    rank: dataset.v === undefined ? 1 : Number.isNaN(value) ? 2 : 0,
  };
}

function compareKeys(a, b) {
  return a.rank ? COLLATOR.compare(a.text, b.text) : (a.value > b.value) - (a.value < b.value);
}

function addFilter(box, rows) {
  const input = element("input", {
    type: "search",
    placeholder: "Filter rows",
    "aria-label": "Filter rows",
  });
  const total = rows.length.toLocaleString("en");
  const count = element("span", { role: "status" }, `${total} rows`);
  // Names are searched alone, or "12" would find every row with those digits in a number.
  const searched = (row) => [...row.cells].filter((cell) => cell.dataset.v === undefined);
  const textOf = (cells) => plainText(cells.map((cell) => cell.textContent).join("\n"));
  input.addEventListener("input", () => {
    const wanted = plainText(input.value.trim());
    let found = rows.filter((row) => textOf(searched(row)).includes(wanted));
    if (!found.length) found = rows.filter((row) => textOf([...row.cells]).includes(wanted));
    const shown = new Set(found);
    for (const row of rows) row.hidden = !shown.has(row);
    count.textContent = wanted
      ? `${shown.size.toLocaleString("en")} of ${total} rows`
      : `${total} rows`;
  });
  box.prepend(element("div", { class: "filter" }, input, count));
}
