// What is said of the place under the pointer, with no more digits than are true.

function readingWords({ value, error }, unit, start) {
  if (Number.isNaN(value)) return unit === "day" ? "not reached" : "no value";
  if (!Number.isFinite(value)) return inWords(value);
  const digits = trueDigits(value, error, unit === "day" && value >= 1000 ? 4 : 3);
  if (digits < 1) return "about 0";
  if (unit !== "day") return inWords(value, unit, digits);
  const date = start && error < 0.25 ? ` (${dateWords(dateOf(start, value))})` : "";
  return `day ${inWords(value, "", digits)}${date}`;
}

/** Returns the spot that the value belongs to, which may be a node beside the one asked for. */
function showReadout(box, layer, frame, asked) {
  if (!asked) {
    box.replaceChildren(element("span", {}, "Point or tap for a value."));
    return null;
  }
  const { run } = layer;
  const { parts, spot } = layer.reading(frame, asked);
  const [value, lower, upper] = parts.map((part) => readingWords(part, layer.unit, run.start));
  // A mean over draws has no day unless every draw has one.
  const isPartial = layer.unit === "day" && lower && Number.isNaN(parts[0].value);
  const names = run.shape.districtsOf(asked.patch).map((district) => run.districts[district]);
  const remarks = [
    isPartial && "in at least one draw",
    lower && `90% interval: ${lower} to ${upper}`,
    run.shape.kind === "line" && run.shape.inWords(spot.at),
    spot?.away !== undefined && `at the nearest node, ${inWords(spot.away, "", 2)} km away`,
    !spot && "for the whole district",
  ];
  const place = names.join(" · ") || (run.districts.length ? "In no district" : "");
  box.replaceChildren(
    element("b", { id: "reading" }, value),
    " ",
    element("bdi", { id: "reading-place" }, place),
    " ",
    element("span", {}, remarks.filter(Boolean).join("; ")),
  );
  return spot;
}

/** How the values on a map came to be. */
function precisionNote({ run, values }) {
  const rounded =
    "One scale serves all times and runs. Values are rounded, and only true digits are shown.";
  if (!values) return rounded;
  return run.shape.linear
    ? `${rounded} Between nodes, they are the solution's own.`
    : `${rounded} The pointer gives the value at the nearest node, which it rings.`;
}
