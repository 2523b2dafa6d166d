// A mesh, and what lies at a place on it. Lengths are in km.
//
// A "spot" is { patch, nodes, weights, away }: its value is a weighted sum of those at its nodes.
// If it has `away`, the value is that of one node, which is so far from the place asked for.

class Shape {
  static async unpack(packed) {
    const shape = Object.assign(new Shape(), packed);
    const inKm = async (points) =>
      (await unpackIntegers(points)).map((row, axis) =>
        Float64Array.from(row, (steps) => packed.origin[axis] + packed.step * steps),
      );
    shape.points = await inKm(packed.points);
    shape.cells = await unpackIntegers(packed.cells);
    [shape.patches] = await unpackIntegers(packed.patches);
    if (packed.owners) [shape.owners] = await unpackIntegers(packed.owners);
    if (packed.borders) {
      const { points, ends, sides } = packed.borders;
      shape.borders = {
        points: await inKm(points),
        ends: await unpackIntegers(ends),
        sides: await unpackIntegers(sides),
      };
    }
    shape.low = shape.points.map((row) => row.reduce((a, b) => Math.min(a, b)));
    shape.high = shape.points.map((row) => row.reduce((a, b) => Math.max(a, b)));
    shape.holders = new Map();
    packed.districts.forEach(([, patches], district) => {
      for (const patch of patches)
        shape.holders.set(patch, [...shape.districtsOf(patch), district]);
    });
    // Where districts overlap, one inside another has fewer patches, and comes first.
    const size = (district) => packed.districts[district][1].length;
    for (const held of shape.holders.values()) held.sort((a, b) => size(a) - size(b));
    return shape;
  }

  districtsOf(patch) {
    return this.holders.get(patch) ?? [];
  }

  patchesOf(district) {
    return new Set(this.districts[district]?.[1]);
  }

  inWords(place) {
    const axes = place.slice(0, { line: 1, flat: 2, solid: 3 }[this.kind]);
    return `${axes.map((km, axis) => `${"xyz"[axis]} = ${inWords(km, "", 4)}`).join(", ")} km`;
  }

  cornersOf(cell) {
    return this.cells.map((row) => row[cell]);
  }

  /** The least and the greatest coordinates of a district, or null if none of it can be seen. */
  boundsOf(district) {
    const own = this.patchesOf(district);
    const { points, ends, sides } = this.borders ?? {
      points: this.points,
      ends: this.cells,
      sides: [this.patches],
    };
    const [low, high] = [points.map(() => Infinity), points.map(() => -Infinity)];
    for (let k = 0; k < ends[0].length; k++) {
      if (!sides.some((row) => own.has(row[k]))) continue;
      points.forEach((row, axis) => {
        low[axis] = Math.min(low[axis], ...ends.map((end) => row[end[k]]));
        high[axis] = Math.max(high[axis], ...ends.map((end) => row[end[k]]));
      });
    }
    return low[0] <= high[0] ? [low, high] : null;
  }

  /** On a flat map, or -1 outside it. Each border that a ray crosses swaps its two patches. */
  patchAt(x, y) {
    const {
      points: [xs, ys],
      ends: [from, to],
      sides: [one, other],
    } = this.borders;
    let code = 0;
    for (let k = 0; k < from.length; k++) {
      const [a, b] = [from[k], to[k]];
      if (ys[a] > y === ys[b] > y) continue;
      const crossing = xs[a] + ((y - ys[a]) * (xs[b] - xs[a])) / (ys[b] - ys[a]);
      if (crossing < x) code ^= (one[k] + 1) ^ (other[k] + 1);
    }
    return code - 1;
  }

  spotOnMap(x, y) {
    const patch = this.patchAt(x, y);
    if (patch < 0) return null;
    const [[xs, ys], [first, second, third]] = [this.points, this.cells];
    for (let k = 0; this.whole && k < first.length; k++) {
      const a = first[k],
        b = second[k],
        c = third[k];
      const area = (xs[b] - xs[a]) * (ys[c] - ys[a]) - (xs[c] - xs[a]) * (ys[b] - ys[a]);
      const u = ((xs[b] - x) * (ys[c] - y) - (xs[c] - x) * (ys[b] - y)) / area;
      const v = ((xs[c] - x) * (ys[a] - y) - (xs[a] - x) * (ys[c] - y)) / area;
      if (Math.min(u, v, 1 - u - v) > -1e-9) return this.spotIn(k, [u, v, 1 - u - v]);
    }
    // Beside a border, a node of the same patch stands for the place better than a nearer one.
    const nodes = [...xs.keys()];
    const own = nodes.filter((node) => this.owners?.[node] === patch);
    return this.nearest({ patch, at: [x, y] }, own.length ? own : nodes);
  }

  spotOnLine(x) {
    const [[xs], [first, second]] = [this.points, this.cells];
    for (let k = 0; k < first.length; k++) {
      const along = (x - xs[first[k]]) / (xs[second[k]] - xs[first[k]]);
      if (along >= 0 && along <= 1) return this.spotIn(k, [1 - along, along]);
    }
    return null;
  }

  /** Only in straight cells of degree 1 is a value between nodes the solution's own. */
  spotIn(cell, weights) {
    const nodes = this.cornersOf(cell);
    const at = this.points.map((row) => nodes.reduce((sum, n, k) => sum + weights[k] * row[n], 0));
    const spot = { patch: this.patches[cell], at, nodes, weights };
    return this.linear ? spot : this.nearest(spot, nodes);
  }

  nearest({ patch, at }, nodes) {
    let [best, least] = [nodes[0], Infinity];
    for (const node of nodes) {
      const square = at.reduce((sum, x, axis) => sum + (this.points[axis][node] - x) ** 2, 0);
      if (square < least) [best, least] = [node, square];
    }
    const there = this.points.map((row) => row[best]);
    return { patch, at: there, nodes: [best], weights: [1], away: Math.sqrt(least) };
  }
}
