// What is chosen, and drawing the page from that. The choice is kept in the address.

const { steps, features, classes } = JSON.parse(byId("data").textContent);
const chosen = { step: 0, feature: undefined };
const groups = [...new Set(features.map(({ group }) => group))].filter((group) => group !== undefined);
const DRIFTS = { values: "refitted as its values drifted", labels: "refitted as its relation to the label changed" };

function binsAt(feature, step) {
  return feature.versions[feature.version[step]];
}

function moved(feature, step) {
  const [before, after] = [binsAt(feature, step - 1), binsAt(feature, step)];
  const shape = (bins) => bins && `${bins.cuts} ${bins.codes} ${steps[step].weighs && bins.woe}`;
  return step > 0 && before !== after && shape(before) !== shape(after);
}

function choose(change) {
  Object.assign(chosen, change);
  const address = new URLSearchParams({ scheme: chosen.step + 1, feature: chosen.feature?.name ?? "" });
  draw();
  // A sandboxed frame may refuse, and Safari does when a key is held down.
  try {
    history.replaceState(null, "", `#${address}`);
  } catch {}
}

function chooseFeature(feature) {
  choose({ feature });
  byId("bins").querySelector("h2").scrollIntoView({ block: "nearest" });
}

const chooseStep = (step) => choose({ step });

function followAddress() {
  const address = new URLSearchParams(location.hash.slice(1));
  chosen.step = clamp(parseInt(address.get("scheme")) || steps.length, 1, steps.length) - 1;
  chosen.feature = features.find(({ name }) => name === address.get("feature")) ?? mostDrifted();
  draw();
  reveal(byId("features"), byId("features").querySelector("[aria-current=true]"), 0);
}

// The page opens on the feature that best explains the chosen scheme.
function mostDrifted() {
  const changed = features.filter((feature) => feature.moved[chosen.step] && binsAt(feature, chosen.step));
  return changed.sort(ORDERS.drift)[0] ?? features[0];
}

function drawScheme() {
  const step = steps[chosen.step];
  const inForce = step.kind !== "file" && chosen.step === steps.length - 1;
  const tags = [inForce && "in force", step.pinned && "pinned"].filter(Boolean);
  const facts = {
    Scheme: [html("code", {}, step.id), tags.map((tag) => html("span", { class: "tag" }, tag))],
    Parent: step.parent && html("code", {}, step.parent),
    Method: step.method,
    Records: step.records > 0 && count(step.records),
    Source: step.source,
    "Grouped by": step.by,
    Label: step.label,
    Classes: step.classes,
    Output: step.output,
    Suffix: step.suffix,
    "Missing values": step.missing,
    Why: step.why,
    "Left out": step.leftOut,
  };
  const fact = ([name, value]) =>
    Boolean(value) && html("div", {}, html("dt", {}, name), html("dd", {}, value));
  replace(byId("scheme"), Object.entries(facts).map(fact));
  byId("step").value = chosen.step;
  byId("earlier").disabled = chosen.step === 0;
  byId("later").disabled = chosen.step === steps.length - 1;
}

const warns = (feature) => Boolean(binsAt(feature, chosen.step)?.warning);

const ORDERS = {
  given: () => 0,
  name: (a, b) => a.name.localeCompare(b.name, "en", { numeric: true }),
  drift: (a, b) => (b.psi[chosen.step] ?? -1) - (a.psi[chosen.step] ?? -1),
  warning: (a, b) => warns(b) - warns(a),
};

function featureItem(feature) {
  const [bins, psi] = [binsAt(feature, chosen.step), feature.psi[chosen.step]];
  const size = bins ? plural(bins.codes.length, "bin") : "not in this scheme";
  const notes = html(
    "small",
    {},
    size,
    bins?.iv !== undefined && ` · IV ${bins.iv.toFixed(2)}`,
    psi !== null && ` · PSI ${psi.toFixed(2)}`,
    feature.moved[chosen.step] && html("span", { class: "tag" }, "changed"),
    feature.drifts[chosen.step] === "labels" && html("span", { class: "tag" }, "label drift"),
    warns(feature) && html("span", { class: "tag warn" }, "warning"),
  );
  const state = { title: feature.name, "aria-current": feature === chosen.feature };
  const name = html("b", {}, feature.name);
  const click = () => chooseFeature(feature);
  return html("li", {}, html("button", { ...state, click }, name, sparkline(bins), notes));
}

function drawFeatures() {
  const list = byId("features");
  const hadFocus = list.contains(document.activeElement);
  const wanted = byId("filter").value.trim().toLowerCase();
  const group = groups[byId("group").value];
  const inGroup = (feature) => group === undefined || feature.group === group;
  const found = features.filter((feature) => inGroup(feature) && feature.name.toLowerCase().includes(wanted));
  const warnings = found.filter(warns).length;
  replace(list, found.sort(ORDERS[byId("order").value]).map(featureItem));
  replace(
    byId("found"),
    found.length < features.length && `${count(found.length)} of `,
    plural(features.length, "feature"),
    warnings > 0 && `, ${plural(warnings, "warning")}`,
  );
  if (hadFocus) list.querySelector("[aria-current=true]")?.focus({ preventScroll: true });
}

function featureFacts(feature, bins, before) {
  const [psi, changed] = [feature.psi[chosen.step], feature.changed[chosen.step]];
  const codes = new Set(bins.codes);
  const retired = before?.codes.filter((code) => !codes.has(code)).sort((a, b) => a - b) ?? [];
  const facts = [
    plural(bins.codes.length, "bin"),
    bins.min !== null && `range ${rangeText(bins.min, bins.max)}`,
    bins.missing > 0 && !bins.counts.length && `${count(bins.missing)} missing`,
    bins.iv !== undefined && `information value ${bins.iv.toFixed(3)}`,
    bins.event && `WoE is negative where the class ${bins.event} is more likely`,
    bins.fixed && "fixed cuts",
    DRIFTS[feature.drifts[chosen.step]],
    psi !== null && `PSI ${psi.toFixed(2)}`,
    changed > 0 && `${percent(changed)} of values changed code`,
    retired.length > 0 && `retired ${retired.length > 1 ? "codes" : "code"} ${retired.join(", ")}`,
    bins === before && "cuts and counts from an earlier fit",
  ];
  return facts.filter(Boolean).join(" · ");
}

const chartWidth = () => Math.max(280, byId("bins").clientWidth - 32);

function drawBins() {
  const { feature, step } = chosen;
  const heading = html("h2", {}, feature?.name ?? "No features");
  const bins = feature && binsAt(feature, step);
  if (!bins) {
    const why = feature ? "This scheme leaves it as it is." : "There is nothing to bin.";
    return replace(byId("bins"), heading, html("p", { class: "muted" }, why));
  }
  const before = binsAt(feature, step - 1);
  replace(
    byId("bins"),
    heading,
    html("p", { class: "muted" }, featureFacts(feature, bins, before)),
    bins.warning && html("p", { class: "warning" }, bins.warning),
    bins.codes.length > 0 && [
      histogram(bins, chartWidth()),
      html("div", { class: "scroll", tabindex: 0 }, binTable(bins, before, classes)),
    ],
  );
}

function drawMoves() {
  byId("moves").hidden = steps.length === 1 || !chosen.feature;
  if (byId("moves").hidden) return;
  const key = (name, text) => html("span", { class: "key" }, html("i", { class: name }), text);
  replace(
    byId("moves"),
    html("h2", {}, "How the cuts moved"),
    html(
      "p",
      { class: "muted" },
      "A column per scheme, with each bin's code. Below it, drift:",
      [key("drift", "refitted"), key("drift kept", "kept"), key("threshold", "threshold")],
    ),
    timeline(chosen.feature, steps, chosen.step, chartWidth(), chooseStep),
  );
}

function markHistory() {
  const frame = byId("history").querySelector(".scroll");
  frame.querySelector("[aria-current]")?.removeAttribute("aria-current");
  const row = frame.querySelector(`[data-step="${chosen.step}"]`);
  row.setAttribute("aria-current", true);
  reveal(frame, row, frame.querySelector("thead").offsetHeight);
}

function draw() {
  drawScheme();
  drawFeatures();
  drawBins();
  drawMoves();
  markHistory();
}

function offerGroups() {
  const option = (group, at) => html("option", { value: at }, group || "Records without a group");
  replace(byId("group"), html("option", { value: -1 }, `All ${plural(groups.length, "group")}`), groups.map(option));
  byId("group").hidden = groups.length < 2;
  byId("group").addEventListener("change", (event) => {
    const group = groups[event.target.value];
    choose({ feature: features.find((feature) => feature.group === group && group !== undefined) ?? chosen.feature });
  });
}

function start() {
  offerGroups();
  for (const feature of features) feature.moved = steps.map((_, step) => moved(feature, step));
  const option = (step, at) =>
    html("option", { value: at }, `${at + 1}. ${step.kind === "file" ? step.name : step.kind} · ${step.id}`);
  replace(byId("step"), steps.map(option).reverse());
  replace(byId("history").querySelector(".scroll"), historyTable(steps, features, chooseStep));
  byId("stepper").hidden = byId("history").hidden = steps.length === 1;
  byId("step").addEventListener("change", (event) => chooseStep(Number(event.target.value)));
  byId("earlier").addEventListener("click", () => chooseStep(chosen.step - 1));
  byId("later").addEventListener("click", () => chooseStep(chosen.step + 1));
  byId("filter").addEventListener("input", drawFeatures);
  byId("order").addEventListener("change", drawFeatures);
  addEventListener("hashchange", followAddress);
  addEventListener("resize", () => (drawBins(), drawMoves()));
  followAddress();
}

start();
