// Reading the arrays that explorer/packing.py wrote.

const LEAST_POWER = -330;
const INFINITE = 2 ** 30;
const MISSING = 2 ** 30 + 1;

async function inflate(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let k = 0; k < text.length; k++) bytes[k] = text.charCodeAt(k);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

/** An Int32Array for each row. */
async function unpackIntegers({ shape: [height, width], data }) {
  const planes = await inflate(data);
  const size = height * width;
  const rows = [];
  for (let r = 0; r < height; r++) {
    const row = new Int32Array(width);
    let sum = 0;
    for (let c = 0, k = r * width; c < width; c++, k++) {
      const folded =
        planes[k] |
        (planes[size + k] << 8) |
        (planes[2 * size + k] << 16) |
        (planes[3 * size + k] << 24);
      sum = (sum + ((folded >>> 1) ^ -(folded & 1))) | 0;
      row[c] = r ? sum + rows[r - 1][c] : sum;
    }
    rows.push(row);
  }
  return rows;
}

const POWERS = Float64Array.from({ length: 700 }, (_, k) => Number(`1e${k + LEAST_POWER}`));

/** A table of numbers, each rounded to `digits` significant digits. */
class Numbers {
  static async unpack(packed) {
    return new Numbers(await unpackIntegers(packed), packed.digits);
  }

  constructor(codes, digits) {
    this.codes = codes;
    this.digits = digits;
    this.least = 10 ** (digits - 1);
  }

  at(row, column) {
    const code = this.codes[row][column];
    if (code === 0) return 0;
    if (code === MISSING) return NaN;
    const size = Math.abs(code);
    if (size === INFINITE) return code * Infinity;
    const mantissa = 1 + (size % (9 * this.least)) / this.least;
    return Math.sign(code) * mantissa * this.power(code);
  }

  /** The most that rounding can have changed a number by. */
  errorAt(row, column) {
    const code = this.codes[row][column];
    return code && Math.abs(code) < INFINITE ? (0.5 * this.power(code)) / this.least : 0;
  }

  power(code) {
    return POWERS[Math.floor(Math.abs(code) / (9 * this.least))];
  }

  row(row) {
    const values = new Float64Array(this.codes[row].length);
    for (let k = 0; k < values.length; k++) values[k] = this.at(row, k);
    return values;
  }

  column(column) {
    return this.codes.map((_, row) => this.at(row, column));
  }
}
