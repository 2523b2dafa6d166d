// From values to colours, and the legend that says how.

const MOST_DECADES = 12;

/** About `count` round numbers in a range. */
function roundTicks(low, high, count) {
  const rough = (high - low) / count;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((k) => k * power >= rough * 0.999);
  const ticks = [];
  for (let k = Math.ceil(low / step - 1e-9); k <= high / step + 1e-9; k++) ticks.push(k * step);
  return ticks;
}

/** One scale for several [least, least above 0, greatest]. `position` is from 0 to 1. */
class Scale {
  constructor(kind, ranges, logarithmic, palettes) {
    const all = (k) => ranges.map((range) => range[k]).filter((value) => value !== null);
    const [least, faintest] = [Math.min(0, ...all(0)), Math.min(...all(1))];
    const greatest = Math.max(least, ...all(2));
    this.kind = kind;
    this.palette = palettes[kind];
    this.canBeLogarithmic = kind === "signed" || (kind === "plain" && faintest < greatest);
    this.logarithmic = logarithmic && this.canBeLogarithmic;
    [this.low, this.high] = [least, greatest > least ? greatest : least + 1];
    if (kind === "threshold") [this.low, this.high] = [0, Math.max(2, greatest)];
    if (kind === "signed") {
      this.high = Math.max(-least, greatest) || 1;
      this.low = -this.high;
    } else if (this.logarithmic) {
      this.low = Math.max(faintest, greatest / 10 ** MOST_DECADES);
      this.isCut = least < 0 || faintest < this.low;
    }
    this.position = this.mapping();
  }

  mapping() {
    const { low, high } = this;
    if (this.kind === "threshold") return (v) => (v < 1 ? v / 2 : 0.5 + (v - 1) / (2 * high - 2));
    if (!this.logarithmic) return (v) => (v - low) / (high - low);
    if (this.kind === "signed")
      return (v) => 0.5 + Math.asinh((1e4 * v) / high) / (2 * Math.asinh(1e4));
    const span = Math.log(high / low);
    return (v) => (v > low ? Math.log(v / low) / span : 0);
  }

  ticks(count) {
    if (this.kind === "threshold")
      return [0, 0.5, 1, ...roundTicks(1, this.high, 3).filter((v) => v > 1)];
    if (!this.logarithmic) return roundTicks(this.low, this.high, count);
    const top = Math.floor(Math.log10(this.high));
    if (this.kind === "signed") return [-(10 ** top), 0, 10 ** top];
    const bottom = Math.ceil(Math.log10(this.low));
    if (top <= bottom) return roundTicks(this.low, this.high, count);
    const ticks = [];
    for (let k = top; k >= bottom; k -= Math.ceil((top - bottom + 1) / count))
      ticks.unshift(10 ** k);
    return ticks;
  }
}

function drawLegend(box, scale, { title, unit }) {
  const colours = scale.palette.filter((_, k) => k % 15 === 0).map((rgb) => `rgb(${rgb})`);
  const bar = element("div", { class: "bar" });
  bar.style.background = `linear-gradient(to right, ${colours})`;
  const ticks = element("div", { class: "ticks" });
  for (const value of scale.ticks(box.clientWidth < 420 ? 4 : 6)) {
    const tick = element("span", {}, tickWords(value, unit));
    tick.style.left = `${100 * scale.position(value)}%`;
    ticks.append(tick);
  }
  const remarks = [
    scale.isCut && `Values under ${inWords(scale.low, unit, 2)} share the darkest colour.`,
    unit === "day" && "(grey or blank where not reached)",
  ];
  const caption = element("p", {}, element("b", {}, title), " ", remarks.filter(Boolean).join(" "));
  box.replaceChildren(bar, ticks, caption);
}
