// The panel on the chosen place: its time series in every run, and its values at the slider's time.

const AT_THE_POINT = "point";

class PlacePanel {
  /** `onTime` is given the day of a click on the chart. */
  constructor(runs, onChange, onTime) {
    this.runs = runs;
    this.wanted = null; // the measure that was picked; until then it follows the field
    byId("measure").addEventListener("change", (event) => {
      this.wanted = event.target.value;
      onChange();
    });
    byId("series").addEventListener("click", (event) => {
      if (this.chart) onTime(this.chart.fromX(positionIn(byId("series"), event)[0]));
    });
  }

  /** `district` is a name, or null for the whole domain. `point` is a spot in no district. */
  show(run, layer, district, point) {
    Object.assign(this, { run, district });
    const measures = run.measuresOf(district).filter((m) => !run.constants.includes(m.name));
    const options = measures.map((measure) => [`measure ${measure.name}`, measure.title]);
    const hasPoint = point && layer.values && layer.times.length > 1;
    if (hasPoint) options.unshift([AT_THE_POINT, `${layer.title}, at the chosen point`]);
    const own = [
      layer.values && layer === run.layers[0] && run.prevalence,
      layer.name,
      `${layer.base}_mean`,
    ];
    const choices = [
      this.wanted,
      AT_THE_POINT,
      ...own.map((name) => `measure ${name}`),
      options[0]?.[0],
    ];
    const chosen = choices.find((key) => options.some(([value]) => value === key));
    offer(byId("measure"), options, chosen);

    const measure = measures.find(({ name }) => `measure ${name}` === chosen);
    byId("place-name").textContent =
      chosen === AT_THE_POINT ? `At ${run.shape.inWords(point.at)}` : (district ?? "Whole domain");
    const lines = measure ? this.linesOf(measure) : hasPoint ? [this.lineAt(layer, point)] : [];
    this.drawSeries(lines, (measure ?? layer).unit);
  }

  linesOf({ name, unit }) {
    const lineOf = (run, wanted, label) => {
      const measure = run
        .measuresOf(this.district)
        .find((own) => own.name === wanted && own.unit === unit);
      if (!measure || run.timeless !== this.run.timeless) return [];
      const [y, lower, upper] = measure.tables.map((t) => t.column(run.columnOf(this.district)));
      return [
        { x: run.series.times, y, lower, upper, colour: run.colour, label, start: run.start },
      ];
    };
    const isAlone = this.runs.length === 1;
    const lines = this.runs.flatMap((run) => lineOf(run, name, isAlone ? null : run.name));
    const [main] = this.run.fields;
    if (name !== this.run.prevalence || main.unit !== "share") return lines;
    const mean = this.run.series.measures.find((own) => own.name === `${main.name}_mean`);
    if (!mean) return lines;
    const label = `${isAlone ? "" : `${this.run.name}: `}${mean.title}`;
    if (isAlone) lines[0].label = name;
    return [...lines, ...lineOf(this.run, mean.name, label).map((l) => ({ ...l, dashed: true }))];
  }

  lineAt(layer, point) {
    const readings = layer.times.map((_, frame) => layer.reading(frame, point).parts);
    const [y, lower, upper] = readings[0].map((_, k) => readings.map((parts) => parts[k].value));
    return { x: layer.times, y, lower, upper, colour: this.run.colour, start: this.run.start };
  }

  drawSeries(lines, unit) {
    const finite = (rows) => rows.flatMap((row) => row ?? []).filter(Number.isFinite);
    const span = (values) =>
      [Math.min, Math.max].map((most) => values.reduce((a, b) => most(a, b)));
    const hasSeries = lines.some(({ x }) => x.length > 1);
    byId("series").hidden = byId("key").hidden = byId("measure").parentElement.hidden = !hasSeries;
    this.chart = null;
    if (!hasSeries) return;

    const [low, high] = span(finite(lines.map(({ x }) => x)));
    const [least, most] = span([
      0,
      ...finite(lines.flatMap((line) => [line.y, line.lower, line.upper])),
    ]);
    const top = most > least ? most + 0.05 * (most - least) : least + 1;
    // Runs that start on different dates have only their days in common.
    const start = lines.every((line) => line.start === this.run.start) ? this.run.start : null;
    const across = {
      low,
      high,
      title: start ? "" : "day",
      ticks: (n) => timeTicks(low, high, start, n),
    };
    const up = {
      unit,
      position: (y) => (y - least) / (top - least),
      ticks: (n) => roundTicks(least, top, n),
    };
    this.chart = drawChart(byId("series"), 250, lines, across, up);

    const entries = lines
      .filter(({ label }) => label)
      .map(({ label, colour, dashed }) => {
        const sample = element("i", { class: dashed ? "dashed" : "" });
        sample.style.borderColor = colour;
        return element("li", {}, sample, element("bdi", {}, label));
      });
    if (lines.some(({ lower }) => lower))
      entries.push(element("li", {}, "Bands are intervals of 90%."));
    byId("key").replaceChildren(...entries);
  }

  showTime(time) {
    const { run, district } = this;
    this.rule?.remove();
    this.rule = this.chart?.rule(time);
    const [row, column] = [nearestIndex(run.series.times, time), run.columnOf(district)];
    const facts = run.measuresOf(district).map(({ title, unit, tables }) => {
      const [value, lower, upper] = tables.map((t) =>
        inWords(t.at(row, column), unit, 3, t.digits),
      );
      const interval = lower ? [element("small", {}, `${lower} to ${upper}`)] : [];
      return element(
        "div",
        {},
        element("dt", {}, title),
        element("dd", {}, value, " ", ...interval),
      );
    });
    const name = district ?? "Whole domain";
    const about = [
      name !== byId("place-name").textContent && name,
      !run.timeless && run.series.labels[row],
    ];
    if (this.runs.length > 1) about.push(run.name);
    byId("values-date").textContent = facts.length ? about.filter(Boolean).join(" · ") : "";
    byId("values").replaceChildren(...facts);
  }
}
