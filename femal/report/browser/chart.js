// A chart of lines and bands, in SVG.

/** Ticks as [day, text], on the first of months if there are dates and enough of them. */
function timeTicks(low, high, start, count) {
  const days = roundTicks(low, high, count);
  if (!start || Number.isNaN(dateOf(start, high).getTime()))
    return days.map((d) => [d, tickWords(d)]);
  const months = (high - low) / 30.4;
  if (months < 2) {
    const whole = days.filter(Number.isInteger);
    return whole.map((day) => [day, dateWords(dateOf(start, day))]);
  }
  const step =
    [1, 2, 3, 6, 12].find((k) => months / k <= count) ?? 12 * Math.ceil(months / 12 / count);
  const ticks = [];
  for (let month = 0; ; month += step) {
    const date = new Date(Date.UTC(dateOf(start, low).getUTCFullYear(), month));
    const day = (date - Date.parse(start)) / DAY;
    if (day > high) return ticks;
    if (day >= low) ticks.push([day, step < 12 ? monthWords(date) : String(date.getUTCFullYear())]);
  }
}

/** An SVG path through the points, broken wherever one is not finite. */
function pathThrough(xs, ys) {
  let [path, move] = ["", "M"];
  xs.forEach((x, k) => {
    const isThere = Number.isFinite(ys[k]);
    if (isThere) path += `${move}${x.toFixed(1)},${ys[k].toFixed(1)}${move === "M" ? "h0" : ""}`;
    move = isThere ? "L" : "M";
  });
  return path;
}

/** The outline of each stretch in which both ends of an interval are finite. */
function bandBetween(xs, lower, upper) {
  let [path, first] = ["", 0];
  for (let k = 0; k <= xs.length; k++) {
    if (Number.isFinite(lower[k] + upper[k])) continue;
    const round = (there, back) => [...there.slice(first, k), ...back.slice(first, k).reverse()];
    if (k > first) path += `${pathThrough(round(xs, xs), round(lower, upper))}Z`;
    first = k + 1;
  }
  return path;
}

/**
 * Draws `lines` of { x, y, lower, upper, colour, dashed } into a box.
 * `across` is { low, high, ticks(count), title }, and `up` is { position, ticks(count), unit }.
 * Returns the SVG, and the ways between its pixels and the values.
 */
function drawChart(box, height, lines, across, up) {
  const width = box.clientWidth;
  const yTicks = up.ticks(5).map((value) => [value, tickWords(value, up.unit)]);
  const left = 14 + 6.6 * Math.max(...yTicks.map(([, text]) => text.length));
  const [right, top, bottom] = [width - 14, 10, height - (across.title ? 40 : 24)];
  const span = across.high - across.low;
  const toX = (x) => left + ((right - left) * (x - across.low)) / span;
  const toY = (y) => (Number.isFinite(y) ? bottom - (bottom - top) * up.position(y) : NaN);
  const svg = svgElement("svg", { width, height, class: "chart", "aria-hidden": true });
  const write = (x, y, anchor, text) =>
    svg.append(svgElement("text", { x, y, "text-anchor": anchor }, text));

  for (const [value, text] of yTicks) {
    svg.append(svgElement("path", { class: "grid", d: `M${left},${toY(value)}H${right}` }));
    write(left - 6, toY(value) + 4, "end", text);
  }
  for (const [value, text] of across.ticks(Math.max(2, Math.floor((right - left) / 80)))) {
    svg.append(svgElement("path", { class: "axis", d: `M${toX(value)},${bottom}v5` }));
    write(Math.min(toX(value), width - 3.4 * text.length), bottom + 18, "middle", text);
  }
  svg.append(svgElement("path", { class: "axis", d: `M${left},${bottom}H${right}` }));
  if (across.title) write((left + right) / 2, height - 4, "middle", across.title);

  // An inner SVG cuts off what a zoom puts outside.
  const frame = { x: left, width: Math.max(right - left, 1), height };
  const plot = svgElement("svg", { ...frame, viewBox: `${left} 0 ${frame.width} ${height}` });
  for (const { x, y, lower, upper, colour, dashed } of lines) {
    const xs = x.map(toX);
    if (lower) {
      const d = bandBetween(xs, lower.map(toY), upper.map(toY));
      plot.append(svgElement("path", { class: "band", fill: colour, d }));
    }
    const kind = x.length === 1 ? "line dot" : dashed ? "line dashed" : "line";
    plot.append(
      svgElement("path", { class: kind, stroke: colour, d: pathThrough(xs, y.map(toY)) }),
    );
  }
  svg.append(plot);
  box.replaceChildren(svg);
  return {
    toX,
    fromX: (pixel) => across.low + (span * (pixel - left)) / (right - left),
    /** A vertical line, which is returned. */
    rule: (x) =>
      plot.appendChild(svgElement("path", { class: "rule", d: `M${toX(x)},${top}V${bottom}` })),
    shade(from, to) {
      const d = `M${toX(from)},${top}H${toX(to)}V${bottom}H${toX(from)}Z`;
      plot.prepend(svgElement("path", { class: "shade", d }));
    },
  };
}
