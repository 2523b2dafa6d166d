// Which cell and which patch each pixel shows. That is found once for a view, and painted often.

const NO_VALUE = [208, 211, 214];
const NETWORK_WIDTH = 3; // pixels each side of a segment

class Raster {
  /** `project` takes points to the pixels' x and y, and a depth that grows towards the eye. */
  constructor(shape, width, height, project) {
    Object.assign(this, { shape, width, height });
    this.cell = new Int32Array(width * height).fill(-1);
    this.patch = new Int32Array(width * height).fill(-1);
    this.first = new Float32Array(width * height); // the weights of a cell's first two corners
    this.second = new Float32Array(width * height);
    this.depth = new Float32Array(width * height).fill(-Infinity);
    this.light = new Float32Array(shape.patches.length).fill(1);
    const projected = project(shape.points);
    for (let cell = 0; cell < shape.patches.length; cell++) {
      if (shape.cells.length === 2) this.fillSegment(cell, projected);
      else this.fillTriangle(cell, projected);
    }
    if (shape.borders) this.fillPatches(project(shape.borders.points));
  }

  fillTriangle(cell, [xs, ys, zs]) {
    const { width, height, shape } = this;
    const a = shape.cells[0][cell],
      b = shape.cells[1][cell],
      c = shape.cells[2][cell];
    const ux = xs[a] - xs[c],
      uy = ys[a] - ys[c],
      uz = zs[a] - zs[c];
    const vx = xs[b] - xs[c],
      vy = ys[b] - ys[c],
      vz = zs[b] - zs[c];
    const area = ux * vy - vx * uy;
    if (!area) return;
    if (shape.kind === "solid") {
      const facing = Math.abs(area) / Math.hypot(uy * vz - uz * vy, uz * vx - ux * vz, area);
      this.light[cell] = 0.62 + 0.38 * facing;
    }
    const left = Math.max(0, Math.ceil(Math.min(xs[a], xs[b], xs[c]) - 0.5));
    const right = Math.min(width, Math.max(xs[a], xs[b], xs[c]) - 0.5 + 1e-6);
    const top = Math.max(0, Math.ceil(Math.min(ys[a], ys[b], ys[c]) - 0.5));
    const bottom = Math.min(height, Math.max(ys[a], ys[b], ys[c]) - 0.5 + 1e-6);
    for (let row = top; row < bottom; row++) {
      for (let column = left; column < right; column++) {
        const x = column + 0.5 - xs[c],
          y = row + 0.5 - ys[c];
        const u = (x * vy - vx * y) / area,
          v = (ux * y - x * uy) / area;
        if (u < -1e-9 || v < -1e-9 || u + v > 1 + 1e-9) continue;
        this.put(row * width + column, cell, u, v, zs[c] + u * uz + v * vz);
      }
    }
  }

  fillSegment(cell, [xs, ys, zs]) {
    const [a, b] = this.shape.cornersOf(cell);
    const [dx, dy] = [xs[a] - xs[b], ys[a] - ys[b]];
    const within = (values, most) => [
      Math.max(0, Math.floor(Math.min(values[a], values[b]) - NETWORK_WIDTH)),
      Math.min(most, Math.max(values[a], values[b]) + NETWORK_WIDTH),
    ];
    const [[left, right], [top, bottom]] = [within(xs, this.width), within(ys, this.height)];
    for (let row = top; row < bottom; row++) {
      for (let column = left; column < right; column++) {
        const x = column + 0.5 - xs[b],
          y = row + 0.5 - ys[b];
        const u = clamp((x * dx + y * dy) / (dx * dx + dy * dy || 1), 0, 1);
        const off = Math.hypot(x - u * dx, y - u * dy);
        const depth = zs[b] + u * (zs[a] - zs[b]) - off;
        if (off <= NETWORK_WIDTH) this.put(row * this.width + column, cell, u, 1 - u, depth);
      }
    }
  }

  put(pixel, cell, first, second, depth) {
    if (depth <= this.depth[pixel]) return;
    this.depth[pixel] = depth;
    this.cell[pixel] = cell;
    this.patch[pixel] = this.shape.patches[cell];
    this.first[pixel] = first;
    this.second[pixel] = second;
  }

  /** From the borders, as in Shape.patchAt, for every row of pixels at once. */
  fillPatches([xs, ys]) {
    const { width, height, patch } = this;
    const {
      ends: [from, to],
      sides: [one, other],
    } = this.shape.borders;
    patch.fill(0);
    for (let k = 0; k < from.length; k++) {
      const a = from[k],
        b = to[k];
      const bottom = Math.min(height, Math.max(ys[a], ys[b]) - 0.5);
      for (let row = Math.max(0, Math.ceil(Math.min(ys[a], ys[b]) - 0.5)); row < bottom; row++) {
        const x = xs[a] + ((row + 0.5 - ys[a]) * (xs[b] - xs[a])) / (ys[b] - ys[a]);
        const column = Math.max(0, Math.ceil(x - 0.5));
        if (column < width) patch[row * width + column] ^= (one[k] + 1) ^ (other[k] + 1);
      }
    }
    for (let row = 0; row < height; row++) {
      for (let pixel = row * width, code = 0; pixel < (row + 1) * width; pixel++) {
        code ^= patch[pixel];
        patch[pixel] = code - 1;
      }
    }
  }

  spotAt(column, row) {
    const pixel = Math.floor(row) * this.width + Math.floor(column);
    if (column < 0 || column >= this.width || !(this.cell[pixel] >= 0)) return null;
    const [u, v] = [this.first[pixel], this.second[pixel]];
    return this.shape.spotIn(this.cell[pixel], [u, v, 1 - u - v].slice(0, this.shape.cells.length));
  }

  /** An image of values at the nodes, or else of values by patch. */
  paint({ atNodes, byPatch }, { position, palette }) {
    const image = new ImageData(this.width, this.height);
    const [first, second, third = second] = this.shape.cells;
    for (let pixel = 0; pixel < this.cell.length; pixel++) {
      const cell = this.cell[pixel];
      if (this.patch[pixel] < 0 || cell < 0) continue;
      let value;
      if (atNodes) {
        const u = this.first[pixel],
          v = this.second[pixel],
          w = 1 - u - v;
        const a = atNodes[first[cell]],
          b = atNodes[second[cell]],
          c = atNodes[third[cell]];
        value = u * a + v * b + w * c;
        if (!Number.isFinite(value)) value = u >= v && u >= w ? a : v >= w ? b : c;
      } else {
        value = byPatch[this.patch[pixel]] ?? NaN;
      }
      const colour = Number.isNaN(value)
        ? NO_VALUE
        : palette[clamp(Math.round(255 * position(value)), 0, 255)];
      for (let k = 0; k < 3; k++) image.data[4 * pixel + k] = colour[k] * this.light[cell];
      image.data[4 * pixel + 3] = 255;
    }
    return image;
  }

  /** Mark the pixels where two patches meet. A solid has no borders of its own. */
  outline(image, chosen) {
    const { patch, width } = this;
    for (let pixel = width; pixel < patch.length; pixel++) {
      for (const other of [pixel - 1, pixel - width]) {
        if (patch[pixel] === patch[other]) continue;
        const isChosen = chosen.has(patch[pixel]) !== chosen.has(patch[other]);
        if (isChosen) for (const k of [pixel, other]) image.data.set([255, 90, 30, 255], 4 * k);
        else if (Math.min(patch[pixel], patch[other]) >= 0)
          image.data.fill(255, 4 * pixel, 4 * pixel + 4);
      }
    }
  }
}
