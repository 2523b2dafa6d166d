// A run's data, and the layers that its map can show.
//
// A layer has a name, a title, a unit, times and labels; `load()` must finish before the others
// are called. `picture(frame)` is what to paint, and `reading(frame, spot)` what to say.

/** A field at the nodes, with the ends of its interval if it has them. */
class FieldLayer {
  constructor(run, field) {
    Object.assign(this, field, { run, times: run.times, labels: run.labels });
    this.key = `field ${field.name}`;
    this.family = `field ${field.scale} ${field.unit} ${field.base}`;
    this.parts = [field, ...run.fields.filter((f) => !field.end && f.end && f.base === field.name)];
  }

  async load() {
    this.tables ??= await Promise.all(this.parts.map(({ values }) => Numbers.unpack(values)));
  }

  picture(frame) {
    const ends = this.run.shape.kind === "line" ? this.tables.slice(1) : [];
    return { atNodes: this.tables[0].row(frame), ends: ends.map((table) => table.row(frame)) };
  }

  /** Each part's { value, error }, and the spot that they belong to. */
  reading(frame, spot) {
    const isFinite = (node) => this.tables.every((table) => Number.isFinite(table.at(frame, node)));
    if (!spot.nodes.every(isFinite) && spot.away === undefined) {
      spot = this.run.shape.nearest(spot, spot.nodes);
    }
    const sum = (of) =>
      spot.nodes.reduce((total, node, k) => total + spot.weights[k] * of(node), 0);
    const parts = this.tables.map((table) => ({
      value: sum((node) => table.at(frame, node)),
      error: sum((node) => table.errorAt(frame, node)),
    }));
    return { parts, spot };
  }
}

/** A column of the districts' table. Where districts overlap, the innermost is shown. */
class DistrictLayer {
  constructor(run, measure) {
    const { times, labels } = run.series;
    Object.assign(this, measure, {
      run,
      measure,
      times,
      labels: run.timeless ? run.labels : labels,
    });
    this.title = `${measure.title}, by district`;
    this.key = `district ${measure.name}`;
    this.family = `district ${measure.unit} ${measure.name}`;
    this.scale = run.fields[0].scale === "signed" ? "signed" : "plain";
  }

  load() {
    return this.run.loadSeries();
  }

  picture(frame) {
    const byPatch = [];
    for (const [patch, [district]] of this.run.shape.holders) {
      byPatch[patch] = this.measure.tables[0].at(frame, district);
    }
    return { byPatch };
  }

  reading(frame, spot) {
    const [district] = this.run.shape.districtsOf(spot.patch);
    const parts = this.measure.tables.map((table) => ({
      value: district === undefined ? NaN : table.at(frame, district),
      error: district === undefined ? 0 : table.errorAt(frame, district),
    }));
    return { parts, spot: null };
  }
}

class Run {
  constructor(packed, shape, colour) {
    Object.assign(this, packed, { shape, colour });
    this.districts = shape.districts.map(([name]) => name);
    this.layers = this.fields.map((field) => new FieldLayer(this, field));
    if (shape.kind === "flat" && this.districts.length) {
      const mapped = this.series.measures.filter((m) => m.name !== "area" && m.range[0] !== null);
      this.layers.push(...mapped.map((measure) => new DistrictLayer(this, measure)));
    }
  }

  loadSeries() {
    const load = async (measure) =>
      (measure.tables = await Promise.all(measure.parts.map(Numbers.unpack)));
    return (this.loading ??= Promise.all(this.series.measures.map(load)));
  }

  /** The column of a district in the series, or -1. The whole domain, null, is the last. */
  columnOf(district) {
    return district === null ? this.districts.length : this.districts.indexOf(district);
  }

  /** Those that have a value there. */
  measuresOf(district) {
    const column = this.columnOf(district);
    const isThere = ({ tables }) => tables[0].column(column).some((value) => !Number.isNaN(value));
    return column < 0 ? [] : this.series.measures.filter(isThere);
  }
}
