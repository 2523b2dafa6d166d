// Numbers and dates as people say them, as words.py has them.

const LARGE = [
  [1e12, "trillion"],
  [1e9, "billion"],
  [1e6, "million"],
  [1e3, "thousand"],
];
const MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];
const DAY = 86400000;

/** To `digits` significant digits; or in whole units, if as many as those are `known`. */
function inWords(value, unit = "", digits = 3, known = digits) {
  if (!Number.isFinite(value)) return Number.isNaN(value) ? "–" : value > 0 ? "∞" : "-∞";
  if (unit === "share") return `${inWords(100 * value, "", digits)}%`;
  if (unit === "people" && value && Math.abs(value) < 0.01) return "almost 0";
  const rounded = Number(value.toPrecision(digits));
  const size = Math.abs(rounded);
  if (size && (size < 1e-4 || size >= 1e15)) {
    const [mantissa, power] = value.toExponential(digits - 1).split("e");
    const raised = [...String(Number(power))].map((c) => "⁰¹²³⁴⁵⁶⁷⁸⁹"[c] ?? "⁻").join("");
    return `${Number(mantissa)}×10${raised}`;
  }
  if (size >= 1e3 && size < Math.min(1e6, 10 ** known))
    return Math.round(value).toLocaleString("en");
  if (size >= 1e3 && size < 1e4 && unit !== "people") return rounded.toLocaleString("en");
  const [factor, word] = LARGE.find(([least]) => size >= least) ?? [];
  return word ? `${Number((rounded / factor).toPrecision(digits))} ${word}` : String(rounded);
}

const tickWords = (value, unit) => inWords(value, unit === "share" ? unit : "", 6);

/** How many digits of a value are true, if it may be out by `error`. */
function trueDigits(value, error, most) {
  if (!error) return most;
  const digits =
    Math.floor(Math.log10(Math.abs(value))) + 1 - Math.ceil(Math.log10(2 * error) - 1e-9);
  return Math.min(most, digits);
}

const dateOf = (start, day) => new Date(Date.parse(start) + day * DAY);
const monthWords = (date) => `${MONTHS[date.getUTCMonth()]} ${date.getUTCFullYear()}`;
const dateWords = (date) => `${date.getUTCDate()} ${monthWords(date)}`;

const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);
