// The plan's table and charts. Only what is in view is drawn, so the page stays quick with thousands of objects.

const FIRST_CURVES = 8;
const MORE = 4; // times the first number, for each "Show more"
const LEAST_SEARCHED = 10;

function unpack(_key, value) {
  if (value?.float32 === undefined) return value;
  const numbers = new Float32Array(Uint8Array.from(atob(value.float32), (each) => each.charCodeAt(0)).buffer);
  const size = numbers.length / value.shape[0];
  return (index) => [...numbers.subarray(index * size, (index + 1) * size)];
}

const byId = (id) => document.getElementById(id);
const plan = JSON.parse(byId("plan").textContent, unpack);

/** Children that are strings become text, never markup. */
function element(tag, attributes, ...children) {
  const isDrawn = ["svg", "path", "circle", "text", "title"].includes(tag);
  const node = isDrawn ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  Object.entries(attributes).forEach(([name, value]) => node.setAttribute(name, value));
  node.append(...children);
  return node;
}

const number = (value) =>
  value.toLocaleString("en-US", value >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 });
const compact = (value) => value.toLocaleString("en-US", { notation: "compact", maximumSignificantDigits: 3 });
const money = (value) => `${number(value)} ${plan.currency}`.trim();

function ticks(most, count) {
  const power = 10 ** Math.floor(Math.log10(most / count));
  const step = power * [1, 2, 2.5, 5, 10].find((each) => (power * each * count) / most >= 0.999);
  return Array.from({ length: Math.floor(most / step + 1e-9) + 1 }, (_, index) => index * step);
}

/** Axes from 0, with what draws on them. `xTicks` are pairs of a value and its label. */
function chart(width, height, xMost, yMost, xTicks, description) {
  const x = (value) => 46 + ((width - 70) * value) / xMost;
  const y = (value) => height - 26 - ((height - 40) * value) / yMost;
  const svg = element("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": description });
  const label = (at, text, anchor) => svg.append(element("text", { ...at, "text-anchor": anchor }, text));
  const line = (points, kind) =>
    svg.append(element("path", { class: kind, d: points.map(([a, b], at) => `${at ? "L" : "M"}${x(a)},${y(b)}`).join("") }));
  const dot = (a, b, kind, title) =>
    svg.append(element("circle", { class: kind, cx: x(a), cy: y(b), r: 4.5 }, element("title", {}, title)));
  for (const tick of ticks(yMost, height > 200 ? 5 : 4)) {
    line([[0, tick], [xMost, tick]], "grid");
    label({ x: 40, y: y(tick) + 4 }, compact(tick), "end");
  }
  xTicks.forEach(([value, text]) => label({ x: x(value), y: height - 8 }, text, "middle"));
  return { svg, line, dot };
}

function drawSpend() {
  const { start, days, budget, past, coming } = plan.spend;
  const figure = byId("spend");
  const width = Math.max(figure.clientWidth - 16, 280);
  const every = Math.ceil(days / Math.floor(width / 110));
  const dayName = (day) =>
    new Date(Date.parse(start) + day * 864e5).toLocaleDateString("en-GB", { day: "numeric", month: "short", timeZone: "UTC" });
  const xTicks = Array.from({ length: Math.ceil(days / every) }, (_, at) => [at * every + 0.5, dayName(at * every)]);
  const most = 1.04 * past.reduce((high, [, total]) => Math.max(high, total), budget);
  const { svg, line } = chart(width, 270, days, most, xTicks, "Spend to date and expected spend, against the budget");
  line([[0, budget], [days, budget]], "budget");
  line(past, "solid");
  line(coming, "dashed");
  figure.querySelector("svg")?.remove();
  figure.append(svg);
}

function curveCard(index) {
  const { multiples, names, facts, points } = plan.curves;
  const [spend, times, plannedResults, costToday, costPlanned, measured, ceiling] = facts(index);
  const [results, low, high] = [0, 1, 2].map((row) =>
    multiples.map((multiple, at) => [multiple * spend, points(index)[row * multiples.length + at]]),
  );
  const today = results[multiples.indexOf(1)];
  const xMost = spend * Math.max(multiples.at(-1), times);
  const yMost = Math.max(high.at(-1)[1], plannedResults, 1e-9);
  const xTicks = ticks(xMost, 4).map((tick) => [tick, compact(tick)]);
  const { svg, line, dot } = chart(280, 170, xMost, yMost, xTicks, `${plan.kpi} against spend`);
  line([...high, ...low.toReversed()], "band");
  line(results, "solid");
  if (ceiling < xMost) line([[ceiling, 0], [ceiling, yMost]], "ceiling");
  dot(...today, "today", `Today: ${number(today[1])} for ${money(spend)}`);
  dot(spend * times, plannedResults, "planned", `Planned: ${number(plannedResults)} for ${money(spend * times)}`);
  const costs = [...new Set([costToday, costPlanned].map((cost) => number(plan.kpi === "value" ? 1 / cost : cost)))];
  const caption = element(
    "figcaption",
    {},
    element("bdi", { title: names[index] }, names[index]),
    element("small", {}, `${plan.margin} ${costs.join(" → ")}`),
    element("small", {}, `Shape ${Math.round(100 * measured)}% measured${ceiling < xMost ? `; ceiling ${number(ceiling)}` : ""}`),
  );
  return element("figure", {}, caption, svg);
}

function tableRow(index) {
  const [kind, name, ...cells] = plan.rows[index];
  const heading = element("th", { scope: "row" }, element("bdi", {}, name));
  return element("tr", { class: kind }, heading, ...cells.map((cell) => element("td", { "data-sign": cell.slice(0, 1) }, cell)));
}

/** Shows the first of the named things that match the search, and more on demand. */
function listing(names, first, holder, draw, count, button) {
  const folded = names.map((name) => name.toLowerCase());
  let shown = first;
  function show() {
    const wanted = byId("search").value.trim().toLowerCase();
    const matches = [...folded.keys()].filter((index) => folded[index].includes(wanted));
    holder.replaceChildren(...matches.slice(0, shown).map(draw));
    button.hidden = matches.length <= shown;
    count.textContent = button.hidden ? (matches.length ? "" : "Nothing has that name.") : `${shown} of ${number(matches.length)}.`;
  }
  button.addEventListener("click", () => show((shown += MORE * first)));
  byId("search").addEventListener("input", () => show((shown = first)));
  show();
}

byId("search").hidden = plan.rows.length < LEAST_SEARCHED;
const rowNames = plan.rows.map((row) => row[1]);
listing(rowNames, plan.firstRows, document.querySelector("#changes tbody"), tableRow, byId("row-count"), byId("more-rows"));
if (plan.curves) listing(plan.curves.names, FIRST_CURVES, byId("curves"), curveCard, byId("curve-count"), byId("more-curves"));
drawSpend();
addEventListener("resize", drawSpend);
document.body.dataset.state = "drawn";
