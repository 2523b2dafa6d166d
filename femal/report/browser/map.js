// A flat map that is moved and zoomed, or a solid that is turned and zoomed.

const MOST_PIXELS = 900000;
const MOST_ZOOM = 50000;

class MapView {
  constructor(box, shape) {
    Object.assign(this, { box, shape });
    this.colours = element("canvas");
    this.lines = element("canvas");
    this.marker = element("div", { class: "marker", hidden: "" });
    this.ruler = element("div", { class: "ruler" });
    this.sides = shape.high.map((high, axis) => high - shape.low[axis]);
    this.isTurned = shape.kind === "solid" && this.sides[2] > 0;
    this.reset();
  }

  reset() {
    this.centre = this.shape.low.map((low, axis) => low + this.sides[axis] / 2);
    [this.turn, this.tilt] = this.isTurned ? [-0.6, 1.1] : [0, 0];
    this.magnification = 1;
  }

  /** Take over the box, at its present width. */
  mount() {
    this.box.replaceChildren(this.colours, this.lines, this.marker, this.ruler);
    this.width = Math.max(100, this.box.clientWidth);
    const shape = this.isTurned ? 0.8 : this.sides[1] / this.sides[0];
    const tallest = Math.max(300, Math.min(600, 0.62 * innerHeight));
    this.height = Math.round(clamp(this.width * shape, 260, tallest));
    this.box.style.height = `${this.height}px`;
    const diagonal = Math.hypot(...this.sides);
    this.fit = this.fitting(this.isTurned ? [diagonal, diagonal] : this.sides);
    this.raster = null;
  }

  /** The pixels to a km at which these sides just fit. */
  fitting([across, up]) {
    return Math.min((this.width - 32) / across, (this.height - 32) / up);
  }

  get pixelsPerKm() {
    return this.fit * this.magnification;
  }

  /** Whether a drag moves anything. If not, a finger scrolls the page. */
  get isMovable() {
    return this.isTurned || this.magnification > 1;
  }

  project([xs, ys, zs], density = 1) {
    const [cx, cy, cz] = this.centre;
    const [ct, st, cl, sl] = [this.turn, this.tilt].flatMap((a) => [Math.cos(a), Math.sin(a)]);
    const size = density * this.pixelsPerKm;
    const [across, down, depth] = [0, 1, 2].map(() => new Float64Array(xs.length));
    for (let k = 0; k < xs.length; k++) {
      const x = xs[k] - cx,
        y = ys[k] - cy,
        z = this.isTurned ? zs[k] - cz : 0;
      const back = x * st + y * ct;
      across[k] = (density * this.width) / 2 + size * (x * ct - y * st);
      down[k] = (density * this.height) / 2 - size * (back * cl + z * sl);
      depth[k] = size * (z * cl - back * sl);
    }
    return [across, down, depth];
  }

  spotAt([x, y]) {
    if (this.shape.kind === "solid") return this.raster?.spotAt(x * this.density, y * this.density);
    const [east, north] = [x - this.width / 2, this.height / 2 - y].map(
      (d) => d / this.pixelsPerKm,
    );
    return this.shape.spotOnMap(this.centre[0] + east, this.centre[1] + north);
  }

  /** Shift the picture by some pixels, as far as the mesh goes. */
  shift(dx, dy) {
    const [right, up] = [-dx / this.pixelsPerKm, dy / this.pixelsPerKm];
    const [back, ct, st] = [up * Math.cos(this.tilt), Math.cos(this.turn), Math.sin(this.turn)];
    const moves = [right * ct + back * st, back * ct - right * st, up * Math.sin(this.tilt)];
    const { low, high } = this.shape;
    this.centre = this.centre.map((x, axis) => clamp(x + moves[axis], low[axis], high[axis]));
    this.raster = null;
  }

  drag(dx, dy) {
    if (!this.isTurned) return this.isMovable && this.shift(dx, dy);
    this.turn += dx / 100;
    this.tilt = clamp(this.tilt - dy / 100, 0, Math.PI);
    this.raster = null;
  }

  zoom(factor, [x, y] = [this.width / 2, this.height / 2]) {
    const before = this.magnification;
    this.magnification = clamp(before * factor, 1, MOST_ZOOM);
    const grown = this.magnification / before - 1;
    this.shift((this.width / 2 - x) * grown, (this.height / 2 - y) * grown);
    if (this.magnification === 1)
      this.centre = this.shape.low.map((low, k) => low + this.sides[k] / 2);
  }

  /** Bring a district into view, large enough to point at. */
  frame([low, high]) {
    const closest = this.fitting(high.map((x, axis) => x - low[axis])) / this.fit;
    this.magnification = clamp(closest / 4, 1, MOST_ZOOM);
    if (this.magnification < 2.5) this.magnification = 1;
    low.forEach((x, axis) => (this.centre[axis] = (x + high[axis]) / 2));
    this.zoom(1);
  }

  draw({ picture, scale, district }) {
    if (!this.raster || district !== this.district) this.drawLines((this.district = district));
    if (!this.raster) {
      this.density = Math.min(
        devicePixelRatio,
        Math.sqrt(MOST_PIXELS / (this.width * this.height)),
      );
      this.colours.width = Math.round(this.density * this.width);
      this.colours.height = Math.round(this.density * this.height);
      const { width, height } = this.colours;
      this.raster = new Raster(this.shape, width, height, (p) => this.project(p, this.density));
    }
    const image = this.raster.paint(picture, scale);
    if (!this.shape.borders) this.raster.outline(image, this.shape.patchesOf(district));
    this.colours.getContext("2d").putImageData(image, 0, 0);
  }

  drawLines(district) {
    const km = roundTicks(0, 200 / this.pixelsPerKm, 5)[1];
    this.ruler.textContent = `${this.shape.north ? "↑ N\u2003" : ""}${tickWords(km)} km`;
    this.ruler.append(element("div", { style: `width: ${km * this.pixelsPerKm}px` }));
    this.lines.width = Math.round(devicePixelRatio * this.width);
    this.lines.height = Math.round(devicePixelRatio * this.height);
    if (!this.shape.borders) return;

    const {
      points,
      ends: [from, to],
      sides: [one, other],
    } = this.shape.borders;
    const [[xs, ys], own] = [this.project(points), this.shape.patchesOf(district)];
    const [inner, edge, chosen] = [new Path2D(), new Path2D(), new Path2D()];
    let length = 0;
    for (let k = 0; k < from.length; k++) {
      const a = from[k],
        b = to[k];
      if (Math.max(xs[a], xs[b]) < 0 || Math.min(xs[a], xs[b]) > this.width) continue;
      if (Math.max(ys[a], ys[b]) < 0 || Math.min(ys[a], ys[b]) > this.height) continue;
      const path = own.has(one[k]) !== own.has(other[k]) ? chosen : other[k] < 0 ? edge : inner;
      path.moveTo(xs[a], ys[a]);
      path.lineTo(xs[b], ys[b]);
      length += Math.min(this.width, Math.hypot(xs[b] - xs[a], ys[b] - ys[a]));
    }
    // Thousands of borders would hide the colours, so they fade as they crowd.
    const opacity = clamp((0.02 * this.width * this.height) / length, 0.15, 0.7);
    const pen = this.lines.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    for (const [path, strokeStyle, lineWidth, lineCap] of [
      [inner, `rgb(255 255 255 / ${opacity})`, 0.8, "butt"],
      [edge, "#33414d", 0.8, "butt"],
      [chosen, "white", 4.5, "round"],
      [chosen, "#e8480c", 2.2, "round"],
    ]) {
      Object.assign(pen, { strokeStyle, lineWidth, lineCap }).stroke(path);
    }
  }

  /** Ring the place whose value is shown, or else the bare position. */
  mark(spot, position) {
    this.marker.hidden = !position;
    if (!position) return;
    const [x, y] = spot ? this.project(spot.at.map((c) => [c])).map(([c]) => c) : position;
    Object.assign(this.marker.style, { left: `${x}px`, top: `${y}px` });
  }
}
