// The charts. Each takes its width in pixels, so that its text keeps one size on any screen.

const LETTER = 7;
const box = (x, y, width, height) => `M${x} ${y}h${width}v${height}h${-width}z`;
const path = (name, parts) => svg("path", { class: name, d: parts.join("") });
const label = (x, y, name, text) => svg("text", { x, y, class: name }, text);

function chart(width, height, description, ...children) {
  const frame = { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": description };
  return svg("svg", { class: "chart", ...frame }, children);
}

function bars(cells, left, right, bottom, height, gap) {
  const tallest = most(cells);
  const width = (right - left) / cells.length;
  return cells.map((cell, at) => {
    const tall = Math.max(1, (height * cell) / tallest); // One value in a million still shows.
    return cell ? box(left + at * width + gap / 2, bottom - tall, width - gap, tall) : "";
  });
}

function sparkline(bins) {
  const cells = bins?.cells ?? [];
  const frame = { class: "spark", viewBox: "0 0 56 22", "aria-hidden": true };
  return svg("svg", frame, path("cells", bars(cells, 0, 56, 22, 22, 0)));
}

// Of labels centred on ascending places, those that do not run into the one before.
function spaced(items, placeOf, textOf) {
  let free = -Infinity;
  return items.filter((item) => {
    const half = (textOf(item).length * LETTER) / 2 + 6;
    if (placeOf(item) - half < free) return false;
    free = placeOf(item) + half;
    return true;
  });
}

function histogram(bins, width) {
  const [left, right, top, bottom] = [48, width - 16, 22, 180];
  const spread = bins.min !== null && bins.min < bins.max;
  const range = spread ? [bins.min, bins.max] : padded(bins.min === null ? bins.cuts : [bins.min]);
  const x = scale(range, left, right);
  const edges = [left, ...bins.cuts.map(x), right];
  const total = bins.counts.length && recordsOf(bins);
  const bands = bins.codes.map((code, at) => {
    const wide = edges[at + 1] - edges[at];
    const share = total ? `, ${percent(bins.counts[at] / total)} of records` : "";
    const area = { x: edges[at], y: 0, width: wide, height: bottom, class: `band${at % 2}` };
    return [
      svg("rect", area, svg("title", {}, `Code ${code}: ${interval(bins, at)}${share}`)),
      wide > String(code).length * LETTER + 2 && label(edges[at] + wide / 2, 15, "code", code),
    ];
  });
  const cells = spread ? bins.cells : [sum(bins.cells)];
  const [from, to] = spread ? [left, right] : [x(bins.min) - 12, x(bins.min) + 12];
  const gap = (to - from) / cells.length > 5 ? 1 : 0;
  const y = scale([0, most(cells)], bottom, top);
  const heights = most(cells) > 0 ? ticks([0, most(cells)], 3).filter(Number.isInteger) : [];
  return chart(
    width,
    bottom + 24,
    `Histogram with ${plural(bins.cuts.length, "cut")}; the table below has the figures`,
    bands,
    path("cells", bars(cells, from, to, bottom, bottom - top, gap)),
    path("cuts", bins.cuts.map((cut) => `M${x(cut)} 0V${bottom}`)),
    path("axis", [`M${left} ${bottom}H${right}`]),
    label(left - 6, 15, "end", "code"),
    heights.map((tick) => label(left - 6, y(tick) + 4, "end", tickText(tick))),
    spaced(ticks(range, 8), x, tickText).map((tick) => {
      const half = (tickText(tick).length * LETTER) / 2;
      return [
        path("axis", [`M${x(tick)} ${bottom}v4`]),
        label(clamp(x(tick), half, width - half), bottom + 18, "middle", tickText(tick)),
      ];
    }),
  );
}

// The stretches of a history in which a feature's bins stayed as they were.
function runs(feature) {
  const found = [];
  feature.version.forEach((_, step) => {
    if (step && !feature.moved[step]) found.at(-1).end = step + 1;
    else found.push({ bins: binsAt(feature, step), start: step, end: step + 1 });
  });
  return found.filter((run) => run.bins?.codes.length);
}

function binsOverTime(stretches, x, y, [top, bottom]) {
  const [shaded, lines, codes] = [[], [], []];
  for (const { bins, start, end } of stretches) {
    const [from, wide] = [x(start), x(end) - x(start)];
    const edges = [bottom, ...bins.cuts.map(y), top];
    bins.codes.forEach((code, at) => {
      const tall = edges[at] - edges[at + 1];
      if (at % 2) shaded.push(box(from, edges[at + 1], wide, tall));
      if (at && edges[at] > top && edges[at] < bottom) lines.push(`M${from} ${edges[at]}h${wide}`);
      if (tall > 12 && wide > String(code).length * LETTER + 4) {
        codes.push(label(from + wide / 2, edges[at] - tall / 2 + 4, "code", code));
      }
    });
  }
  const whole = stretches.map(({ start, end }) => box(x(start), top, x(end) - x(start), bottom - top));
  return [path("band0", whole), path("band1", shaded), path("cuts", lines), codes];
}

function driftOverTime(feature, steps, x, [top, bottom]) {
  const highest = most([...feature.psi, ...steps.map((step) => step.threshold)]) || 1;
  // On a square-root scale, one wild refit does not flatten the rest.
  const y = (psi) => bottom - (bottom - top) * Math.sqrt(Math.max(psi, 0) / highest);
  const wide = Math.min(28, (x(1) - x(0)) * 0.8);
  const columns = (moved) =>
    feature.psi.map((psi, at) =>
      psi && feature.moved[at] === moved ? box(x(at + 0.5) - wide / 2, y(psi), wide, bottom - y(psi)) : "",
    );
  const limit = steps.map((step, at) => `${at ? "V" : `M${x(0)} `}${y(step.threshold)}H${x(at + 1)}`);
  return [
    path("drift kept", columns(false)),
    path("drift", columns(true)),
    path("threshold", limit),
    path("axis", [`M${x(0)} ${bottom}H${x(steps.length)}`]),
    label(x(0) - 6, top + 8, "end", highest.toFixed(2)),
    label(x(0) - 6, bottom, "end", "PSI"),
  ];
}

// One wild refit must not flatten a long history, so the widest tenth shows only when chosen.
function usualRange(stretches, chosenBins) {
  const ends = (bins) => (bins.cuts.length ? bins.cuts : [bins.min, bins.max].filter((end) => end !== null));
  const spans = stretches.map((run) => ends(run.bins)).filter((span) => span.length);
  const wild = Math.floor(spans.length / 10);
  const low = spans.map(least).sort((a, b) => a - b).slice(wild, wild + 1);
  const high = spans.map(most).sort((a, b) => b - a).slice(wild, wild + 1);
  return padded([...low, ...high, ...(chosenBins ? ends(chosenBins) : [])]);
}

function timeline(feature, steps, chosen, width, choose) {
  const [values, drift] = [[2, 200], [216, 260]];
  const stretches = runs(feature);
  const range = usualRange(stretches, binsAt(feature, chosen));
  const marks = ticks(range, 5);
  const left = Math.max(48, most(marks.map((tick) => tickText(tick).length)) * LETTER + 8);
  const x = scale([0, steps.length], left, width - 16);
  const y = scale(range, values[1], values[0]);
  const column = (at) => ({ x: x(at), y: 1, width: x(at + 1) - x(at), height: drift[1] });
  const middle = (at) => x(at + 0.5);
  const number = (at) => String(at + 1);
  const round = ticks([1, steps.length], Math.floor(width / 60)).filter(Number.isInteger);
  return chart(
    width,
    drift[1] + 24,
    "The cuts and drift in each scheme; the history below has the figures",
    binsOverTime(stretches, x, y, values),
    marks.map((tick) => label(left - 6, Math.max(10, y(tick) + 4), "end", tickText(tick))),
    driftOverTime(feature, steps, x, drift),
    spaced(round.map((tick) => tick - 1), middle, number).map((at) =>
      label(middle(at), drift[1] + 18, "middle", number(at)),
    ),
    svg("rect", { ...column(chosen), class: "chosen" }),
    path("pointer", [`M${middle(chosen)} ${drift[1]}l5 7h-10z`]),
    steps.map((step, at) =>
      svg(
        "rect",
        { ...column(at), class: "target", click: () => choose(at) },
        svg("title", {}, `${at + 1}. ${step.kind} ${step.id}\n${step.why}`),
      ),
    ),
  );
}
