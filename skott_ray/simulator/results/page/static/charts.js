// The kinds of chart, drawn by Plotly in one style.

const INK = "#16202c";
const SOFT = "#566170";
const RULE = "#e9ecf0";
const HEIGHT = 270;
const MOST_MARKED_POINTS = 12;
const LONGEST_LABEL = 22;

/** Plotly reads tags, entities, %{templates} and $formulas$ in any text. As entities, they stay text. */
const literal = (text) => text.replace(/[&<>%$]/g, (character) => `&#${character.charCodeAt(0)};`);

/** Cut text to a width, in which a wide character, such as a Japanese one, counts twice. */
function clipped(text, width = LONGEST_LABEL) {
  const characters = [...text];
  const end = characters.findIndex((character) => (width -= /[\u2e80-\u{10ffff}WM]/u.test(character) ? 2 : 1) < 0);
  return end < 0 ? text : `${characters.slice(0, end).join("")}…`;
}

function formatted(number) {
  if (Number.isNaN(number)) return "n/a";
  const digits = Math.abs(number) >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 };
  return number.toLocaleString("en-US", digits);
}

function readings({ values, below, above }, floor) {
  return values.map((value, index) => {
    const ends = `${formatted(Math.max(value - below[index], floor))} to ${formatted(value + above[index])}`;
    return `<b>${formatted(value)}</b>${below[index] + above[index] > 0 ? ` (${ends})` : ""}`;
  });
}

function axis(title, settings) {
  return {
    title: { text: literal(title), standoff: 12, font: { size: 12 } },
    automargin: true,
    ticklabelstandoff: 4,
    gridcolor: RULE,
    zerolinecolor: "#c5ccd5",
    exponentformat: "SI",
    minexponent: 4,
    separatethousands: true,
    ...settings,
  };
}

/** An empty, captioned figure. Draw into its `plot` once it is on the page, where it has a width. */
function chartFrame(title, remark) {
  const plot = element("div", {});
  const download = element("button", { type: "button", class: "download", "aria-label": `Download as SVG: ${title}` }, "SVG");
  download.addEventListener("click", () => downloadSvg(plot, title));
  const caption = element("figcaption", {}, download, title, remark && element("small", {}, remark));
  return { plot, figure: element("figure", {}, caption, plot) };
}

/** Save a chart as it is shown. The file gets a title and a legend, which on the page lie outside the plot. */
function downloadSvg(plot, title) {
  const data = plot.data.map((trace) => ({ ...trace, showlegend: Boolean(trace.name) }));
  const layout = {
    ...plot.layout,
    showlegend: true,
    title: { text: literal(title), font: { size: 14 } },
    margin: { ...plot.layout.margin, t: 44 },
  };
  const filename = title.toLowerCase().replace(/[^\p{L}\p{N}]+/gu, "-");
  return Plotly.downloadImage({ data, layout }, { format: "svg", filename, width: 800, height: plot.layout.height + 60 });
}

function draw(plot, traces, layout) {
  const isEmpty = !traces.some((trace) => [trace.x, trace.y].every((values) => values.some(Number.isFinite)));
  const common = {
    height: HEIGHT,
    margin: { l: 12, r: 12, t: 10, b: 10 },
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: SOFT },
    showlegend: false,
    hoverlabel: { bgcolor: "#fff", bordercolor: RULE, font: { color: INK, size: 12 }, align: "left" },
    // On a touch screen, a drag has to scroll the page.
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    annotations: isEmpty ? [{ text: "Nothing to plot", xref: "paper", yref: "paper", showarrow: false }] : [],
  };
  plot.style.height = `${layout.height ?? HEIGHT}px`;
  return Plotly.react(plot, traces, { ...common, ...layout }, { responsive: true, displayModeBar: false });
}

function lineOf(look, x, y, width = 2) {
  return {
    name: literal(look.name),
    x,
    y,
    mode: x.length <= MOST_MARKED_POINTS ? "lines+markers" : "lines",
    line: { color: look.colour, dash: look.dash || "solid", width },
    marker: { color: look.colour, symbol: look.marker, size: 7 },
  };
}

/** Whiskers stop at `floor`, as bands do. */
function whiskers({ look, values, below, above }, floor) {
  const arrayminus = below.map((reach, index) => Math.min(reach, values[index] - floor));
  return { type: "data", array: above, arrayminus, color: `${look.colour}99`, thickness: 1.5, width: 0 };
}

/** One shape around a line. It stops at `floor`, since no interval makes clicks or money negative. */
function bandOf(x, { look, values, below, above }, floor, opacity) {
  const known = [...x.keys()].filter((index) => Number.isFinite(values[index] + below[index]));
  const back = known.toReversed();
  return {
    x: [...known, ...back].map((index) => x[index]),
    y: [...known.map((i) => values[i] + above[i]), ...back.map((i) => Math.max(values[i] - below[i], floor))],
    mode: "none",
    fill: "toself",
    fillcolor: look.colour,
    opacity,
    hoverinfo: "skip",
  };
}

/** Lines with bands. `target` is the spend profile, if the chart has one. */
function drawLines(plot, { x, series, xaxis, yTitle, target, canBeNegative }) {
  const floor = canBeNegative ? -Infinity : 0;
  // Bands often lie on each other, so the more there are, the fainter each is.
  const bands = series.map((one) => bandOf(x, one, floor, Math.min(0.16, 0.75 / series.length)));
  const lines = series.toReversed().map((one) => ({
    ...lineOf(one.look, x, one.values, x.length > 200 ? 1.2 : 2),
    ...(x.length === 1 && { error_y: whiskers(one, floor) }),
    text: readings(one, floor),
    hovertemplate: `${literal(clipped(one.look.name))} %{text}<extra></extra>`,
  }));
  if (target) {
    lines.push({
      ...lineOf({ name: "the profile", colour: INK, dash: "2px,3px", marker: "line-ew-open" }, x, target, 1.5),
      text: target.map(formatted),
      hovertemplate: "the profile <b>%{text}</b><extra></extra>",
    });
  }
  const yaxis = axis(yTitle, { rangemode: "tozero" });
  // The best is drawn last, on top. Hovering lists it first only if a legend, though empty, asks for that order.
  const hoverOrder = { showlegend: true, legend: { traceorder: "reversed" } };
  const traces = [...bands, ...lines].map((trace) => ({ ...trace, showlegend: false }));
  return draw(plot, traces, { hovermode: "x unified", ...hoverOrder, xaxis, yaxis });
}

/** A row of dots with whiskers for each label. `details` are second lines under the labels. */
function drawDots(plot, { labels, details, series, xTitle }) {
  const rows = [...labels.keys()];
  const dots = series.map((one, index) => ({
    name: literal(one.look.name),
    x: one.values,
    y: rows.map((row) => row + 0.7 * ((index + 0.5) / series.length - 0.5)),
    mode: "markers",
    marker: { color: one.look.colour, symbol: one.look.marker, size: 8 },
    error_x: whiskers(one, 0),
    cliponaxis: false,
    text: readings(one, 0).map((reading, row) => `${literal(labels[row])}<br>${literal(one.look.name)} ${reading}`),
    hovertemplate: "%{text}<extra></extra>",
  }));
  const width = Math.max(LONGEST_LABEL - 4, plot.clientWidth / 22);
  const ticktext = rows.map((row) => [clipped(labels[row], width), details?.[row]].filter(Boolean).map(literal));
  const stripe = { type: "rect", xref: "paper", x0: 0, x1: 1, fillcolor: "#f3f5f7", line: { width: 0 }, layer: "below" };
  const rowHeight = Math.max(details ? 40 : 26, Math.min(7 * series.length, 80));
  return draw(plot, dots, {
    height: Math.max(190, 60 + rows.length * rowHeight),
    hovermode: "closest",
    shapes: rows.filter((row) => row % 2 === 0).map((row) => ({ ...stripe, y0: row - 0.5, y1: row + 0.5 })),
    xaxis: axis(xTitle, { rangemode: "tozero" }),
    yaxis: axis("", {
      tickvals: rows,
      ticktext: ticktext.map((lines) => lines.join("<br>")),
      range: [rows.length - 0.5, -0.5],
      showgrid: false,
      zeroline: false,
      fixedrange: true,
    }),
  });
}

/** Add a row of charts to a section. Each has a title, a remark and `draw(plot)`. Returns what draws them all. */
function addCharts(section, charts, layout = "") {
  const frames = charts.map(({ title, remark }) => chartFrame(title, remark));
  section.append(element("div", { class: `charts ${layout}` }, ...frames.map(({ figure }) => figure)));
  return () => Promise.all(charts.map((chart, index) => chart.draw(frames[index].plot)));
}
