// The table of a feature's bins, and that of the history.

const cell = (name, ...children) => html("td", { class: name }, children);

// A column is [heading, class], or false to leave it out.
function table(columns, rows) {
  const headings = columns
    .filter(Boolean)
    .map(([heading, name]) => html("th", { class: name ?? "", scope: "col" }, heading));
  return html("table", {}, html("thead", {}, html("tr", {}, headings)), html("tbody", {}, rows));
}

const className = (name) => name ?? "other classes";
const classColour = (classes, at) => (classes[at] === null ? "others" : `class${at}`);

function legend(bins, classes) {
  const key = (name, at) =>
    html("span", { class: "key" }, html("i", { class: classColour(classes, at) }), className(name));
  return classes.map((name, at) => bins.mix[at].length > 0 && key(name, at));
}

function classMix(bins, classes, bin) {
  const counts = bins.mix.map((perBin) => perBin[bin] ?? 0);
  const total = sum(counts);
  const texts = counts.map((held, at) => held > 0 && `${className(classes[at])}: ${percent(held / total)}`);
  const parts = counts.map((held, at) => {
    const look = { class: classColour(classes, at), style: { width: `${(100 * held) / total}%` } };
    const figure = held / total >= 0.2 && `${Math.round((100 * held) / total)}%`;
    return held > 0 && html("span", { ...look, title: texts[at] }, figure);
  });
  const description = texts.filter(Boolean).join(", ") || "no labels";
  return html("div", { class: "mix", role: "img", "aria-label": description }, parts);
}

function binTable(bins, before, classes) {
  const counts = [...bins.counts, bins.missing];
  const [total, fullest] = [bins.counts.length && recordsOf(bins), most(counts)];
  const labelled = bins.mix.some((perBin) => perBin.length);
  const known = new Set(before?.codes ?? bins.codes);
  const names = bins.codes.map((code, at) => [
    cell("number", !known.has(code) && html("span", { class: "tag" }, "new"), code),
    html("td", { class: "exact interval", title: exactInterval(bins.cuts, at) }, interval(bins, at)),
  ]);
  if (total > 0 && bins.missing > 0) names.push([cell("number"), cell("muted", "missing")]);
  const rows = names.map((name, at) => {
    const held = counts[at];
    const bar = html("div", { class: "share", style: { width: `${(100 * held) / fullest}%` } });
    return html(
      "tr",
      {},
      name,
      total > 0 && [cell("number", count(held)), cell("number", percent(held / total)), cell("bar", bar)],
      bins.woe && cell("number figure", bins.woe[at].toFixed(3)),
      bins.means && cell("number figure", bins.means[at]),
      labelled && cell("wide", classMix(bins, classes, at)),
    );
  });
  const figures = total > 0 ? [["Values", "number"], ["Share", "number"], ["", "bar"]] : [];
  const weight = bins.woe && ["WoE", "number figure"];
  const mean = bins.means && ["Mean target", "number figure"];
  const mix = labelled && [["Class mix", legend(bins, classes)], "legend"];
  return table([["Code", "number"], ["Bin", "interval"], ...figures, weight, mean, mix], rows);
}

function historyTable(steps, features, choose) {
  const onTopic = steps[0].kind !== "file";
  const rows = steps.map((step, at) => {
    const moved = features.filter((feature) => feature.moved[at]).length;
    return html(
      "tr",
      { "data-step": at, click: () => choose(at) },
      cell("number", at + 1),
      cell("exact", html("button", { class: "link" }, step.id)),
      cell(onTopic ? "number detail" : "text", step.name),
      onTopic && [
        cell("", step.at && time(step.at)),
        cell("", step.kind, step.pinned && html("span", { class: "tag" }, "pinned")),
      ],
      cell("number detail", at > 0 && plural(moved, "feature")),
      cell("text why", step.why),
    );
  });
  const origin = onTopic ? [["Offset", "number"], ["Time (UTC)"], ["Kind"]] : [["File"]];
  const columns = [["#", "number"], ["Scheme"], ...origin, ["Changed", "number"], ["Why"]];
  return table(columns, rows.reverse());
}
