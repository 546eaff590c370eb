// Scales and number formats that hold from the smallest float to the largest.

const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);
const most = (numbers) => numbers.reduce((top, number) => Math.max(top, number), -Infinity);
const least = (numbers) => numbers.reduce((low, number) => Math.min(low, number), Infinity);
const clamp = (number, low, high) => Math.min(Math.max(number, low), high);
const finite = (number) => clamp(number, -Number.MAX_VALUE, Number.MAX_VALUE);

const count = (number) => number.toLocaleString("en-US");
const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
const percent = (share) => (share > 0 && share < 0.0005 ? "<0.1%" : `${(share * 100).toFixed(1)}%`);
const time = (at) => new Date(at).toISOString().slice(0, 19).replace("T", " ");

// Where values are missing, a share is of all the records, as in the bin table.
const recordsOf = (bins) => bins.records ?? sum(bins.counts);

function interval({ cuts, texts }, at) {
  return texts?.[at] ?? exactInterval(cuts, at);
}

function exactInterval(cuts, at) {
  return `${at ? `[${cuts[at - 1]}` : "(-∞"}, ${at < cuts.length ? cuts[at] : "∞"})`;
}

// Six digits, unless it takes more to tell the ends apart.
function rangeText(low, high) {
  const short = [low, high].map((end) => (Number.isSafeInteger(end) ? end : finite(Number(end.toPrecision(6)))));
  return (short[0] < short[1] ? short : [low, high]).join(" to ");
}

// Maps [low, high] to [from, to]. What lies outside goes to the nearer end.
function scale([low, high], from, to) {
  const shrink = Number.isFinite(high - low) ? 1 : 0.5;
  return (value) => {
    const share = (value * shrink - low * shrink) / (high * shrink - low * shrink);
    return from + (to - from) * (Number.isNaN(share) ? 0.5 : clamp(share, 0, 1));
  };
}

function padded(numbers) {
  const [low, high] = numbers.length ? [least(numbers), most(numbers)] : [0, 0];
  const margin = high / 8 - low / 8 || Math.abs(low) / 8 || 1;
  return [finite(low - margin), finite(high + margin)];
}

// About `wanted` round numbers in the range, or its ends where it is too narrow to hold any.
function ticks([low, high], wanted) {
  const rough = high / wanted - low / wanted;
  const power = Math.floor(Math.log10(rough));
  const multiple = [1, 2, 5].find((size) => size * 1.5 * 10 ** power >= rough) ?? 10;
  const first = Math.ceil(low / (multiple * 10 ** power));
  const found = Array.from({ length: 2 * wanted }, (_, at) =>
    Number(`${(first + at) * multiple}e${power}`),
  ).filter((tick) => tick >= low && tick <= high);
  return [...new Set(found.length > 1 ? found : [low, high])];
}

function tickText(number) {
  const [plain, short] = [String(number), number.toExponential().replace("+", "")];
  return plain.length > 7 && short.length < plain.length ? short : plain;
}
