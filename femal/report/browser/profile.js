// A field along a line. It answers to the same calls as a MapView.

class ProfileView {
  constructor(box, shape) {
    Object.assign(this, { box, shape });
    const [xs] = shape.points;
    this.segments = [...shape.patches.keys()]
      .map((cell) => [...shape.cornersOf(cell).sort((a, b) => xs[a] - xs[b]), shape.patches[cell]])
      .sort(([a], [b]) => xs[a] - xs[b]);
    // From left to right, with -1 at each gap.
    this.nodes = [];
    for (const [a, b] of this.segments) {
      if (this.nodes.at(-1) !== a) this.nodes.push(-1, a);
      this.nodes.push(b);
    }
    this.reset();
  }

  reset() {
    [this.low, this.high] = [this.shape.low[0], this.shape.high[0]];
  }

  mount() {
    this.height = this.box.clientWidth < 500 ? 280 : 380;
    this.box.style.height = `${this.height}px`;
  }

  get isMovable() {
    return this.low > this.shape.low[0] || this.high < this.shape.high[0];
  }

  spotAt([x]) {
    const km = this.chart?.fromX(x);
    return km >= this.low && km <= this.high ? this.shape.spotOnLine(km) : null;
  }

  show(low, span) {
    const [first, last] = [this.shape.low[0], this.shape.high[0]];
    span = clamp(span, (last - first) / MOST_ZOOM, last - first);
    this.low = clamp(low, first, last - span);
    this.high = this.low + span;
  }

  drag(dx) {
    this.show(this.low + this.chart.fromX(0) - this.chart.fromX(dx), this.high - this.low);
  }

  zoom(factor, position) {
    const x = position ? this.chart.fromX(position[0]) : (this.low + this.high) / 2;
    this.show(x - (x - this.low) / factor, (this.high - this.low) / factor);
  }

  frame([[low], [high]]) {
    this.show(low - 4 * (high - low), 9 * (high - low));
  }

  draw({ picture, scale, district, layer, colour }) {
    const along = (values) => values && this.nodes.map((node) => values[node] ?? NaN);
    const [x, y, lower, upper] = [this.shape.points[0], picture.atNodes, ...picture.ends].map(
      along,
    );
    const { low, high } = this;
    const ticks = (count) => roundTicks(low, high, count).map((km) => [km, tickWords(km)]);
    const up = { position: scale.position, ticks: (count) => scale.ticks(count), unit: layer.unit };
    const line = { x, y, lower, upper, colour };
    this.chart = drawChart(
      this.box,
      this.height,
      [line],
      { low, high, ticks, title: "x (km)" },
      up,
    );

    const [own, stretches] = [this.shape.patchesOf(district), []];
    for (const [a, b] of this.segments.filter(([, , patch]) => own.has(patch))) {
      if (stretches.at(-1)?.[1] === a) stretches.at(-1)[1] = b;
      else stretches.push([a, b]);
    }
    for (const ends of stretches)
      this.chart.shade(...ends.map((node) => this.shape.points[0][node]));
  }

  mark(spot) {
    this.rule?.remove();
    this.rule = spot && this.chart.rule(spot.at[0]);
  }
}
