// A case over the campaign and over the day. Each function fills a section, and returns what draws its charts.

function timeAxis({ x, unit }) {
  return axis(`${capitalized(unit)} of the campaign`, {
    showgrid: false,
    zeroline: false,
    hoverformat: ",.5~r",
    unifiedhovertitle: { text: `${capitalized(unit)} %{x}` },
    ...(x.at(-1) <= 6 && { dtick: 1 }),
  });
}

const pointLength = ({ unit, unitsPerPoint }) => `${unitsPerPoint} ${unit}${unitsPerPoint > 1 ? "s" : ""}`;

function bandNote({ repetitions, curveRepetitions }) {
  if (repetitions === 1) return "Lines are one repetition, so they have no bands.";
  const which = curveRepetitions < repetitions ? "the first " : "";
  return `Lines are means over ${which}${whole(curveRepetitions)} repetitions, and bands are 95% intervals.`;
}

function campaignSection(section, plots) {
  const { words, timelines } = plots;
  let timeline = timelines[0];
  const lines = (title, remark, measure, yTitle, options = {}) => ({
    title,
    remark,
    draw: (plot) =>
      drawLines(plot, {
        x: timeline.x,
        series: seriesOf(plots.algorithms, timeline[measure]),
        xaxis: timeAxis(timeline),
        target: measure === "spend" && timeline.target,
        yTitle,
        ...options,
      }),
  });
  const Results = capitalized(words.results);
  const charts = [
    lines(`Cumulative ${words.results}`, "Higher is better", "cumulative_results", `${Results} so far`),
    lines("Spend against the profile", "The dotted line is the profile", "spend", `Currency per ${timeline.epoch}`),
    lines(`Cumulative ${words.cost}`, "Lower is better", "cumulative_cost", capitalized(words.cost_unit)),
    lines(`${Results} per ${timeline.epoch}`, "Higher is better", "results", `${Results} per ${timeline.epoch}`),
    lines("Pacing", "Below zero, spend is behind", "spend_ahead", "Currency ahead of the profile", {
      canBeNegative: true,
    }),
    lines("KL divergence of the split", "0 is even, 1 is all on one object", "kld", "Share of its greatest value"),
  ];
  const pick = (index) => {
    timeline = timelines[index];
    drawAll();
  };
  const averaging =
    timeline.isAveraged &&
    `Where a point covers ${pointLength(timeline)}, a rate and its band are means over that time; ` +
      `every ${timeline.epoch} is in curves.parquet.`;
  section.append(
    heading("Over the campaign", timelines.length > 1 && chooser("A point is", timelines.map(pointLength), 0, pick)),
  );
  const drawAll = addCharts(section, charts);
  section.append(note(bandNote(plots), averaging));
  return drawAll;
}

function daySection(section, { day, words, algorithms }) {
  section.append(heading("By hour of the day"));
  if (!day) {
    section.append(note("There are no hours to compare: decisions are daily, or the campaign has one epoch."));
    return () => {};
  }
  const lines = (title, measure, yTitle, target) => ({
    title,
    draw: (plot) => {
      const xaxis = axis("Hour of the day", { showgrid: false, zeroline: false, dtick: day.x.length > 8 ? 3 : 1 });
      return drawLines(plot, { x: day.x, series: seriesOf(algorithms, day[measure]), xaxis, yTitle, target });
    },
  });
  const drawAll = addCharts(section, [
    lines(capitalized(words.results), "results", `${capitalized(words.results)} per hour`),
    lines("Spend against the profile", "spend", "Currency per hour", day.target),
    lines(words.cost, "cost", capitalized(words.cost_unit)),
  ]);
  section.append(note("Means over the campaign's days. A band is the mean of those days' 95% intervals."));
  return drawAll;
}

// Each media object's budget share and bid in one run. The lines keep their algorithm's colour; one stands out.

function objectsSection(section, { objects, algorithms, best, mediaObjects }) {
  if (!objects) {
    section.append(heading("Media objects in one run"), note("This run is too long to plot. It is in objects.parquet."));
    return () => {};
  }
  let algorithm = algorithms.indexOf(best);
  const lastShares = objects.share_pct[algorithm].map((shares) => shares.at(-1));
  let picked = Math.max(0, lastShares.indexOf(Math.max(...lastShares)));

  const lines = (title, measure, yTitle) => ({
    title,
    draw: async (plot) => {
      const look = looks.get(algorithms[algorithm]);
      const traces = objects[measure][algorithm].map((values, index) => ({
        ...lineOf(look, objects.x, values, index === picked ? 3.5 : 1.3),
        name: "", // all have one colour, so a legend could not tell them apart
        opacity: index === picked ? 1 : 0.5,
        text: values.map(formatted),
        hovertemplate: `${literal(objects.names[index])}<br>${objects.unit} %{x}: <b>%{text}</b><extra></extra>`,
      }));
      const yaxis = axis(yTitle, { rangemode: "tozero" });
      await draw(plot, traces, { height: 300, hovermode: "closest", xaxis: timeAxis(objects), yaxis });
      plot.removeAllListeners("plotly_click");
      plot.on("plotly_click", ({ points }) => pickObject(points[0].curveNumber));
    },
  });
  const chips = objects.names.map((name, index) => chip(name, index === picked, () => pickObject(index)));
  const pickObject = (index) => {
    picked = index;
    chips.forEach((button, own) => button.setAttribute("aria-pressed", own === picked));
    drawAll();
  };
  const pickAlgorithm = (index) => {
    algorithm = index;
    drawAll();
  };

  const names = algorithms.map((id) => looks.get(id).name);
  section.append(
    heading("Media objects in one run", chooser("Algorithm", names, algorithm, pickAlgorithm)),
    element("div", { class: "chips objects" }, element("small", {}, "Highlight"), ...chips),
  );
  const charts = [
    lines("Budget share", "share_pct", `% of the ${objects.epoch}'s budget`),
    lines("Bid", "bid", "CPM (currency per 1,000 impressions)"),
  ];
  const drawAll = addCharts(section, charts, "wide");
  section.append(
    note(
      "A line is one media object in the first repetition.",
      chips.length < mediaObjects && `Only the first ${chips.length} of ${whole(mediaObjects)} objects are recorded.`,
      objects.isAveraged && `A point is the mean over ${pointLength(objects)}; every ${objects.epoch} is in objects.parquet.`,
    ),
  );
  return drawAll;
}

// A case's results on each DSP.

function dspSection(section, { dsps, words, algorithms }) {
  const dots = (title, measure, xTitle) => ({
    title,
    draw: (plot) =>
      drawDots(plot, { labels: dsps.names, details: dsps.terms, series: seriesOf(algorithms, dsps[measure]), xTitle }),
  });
  section.append(heading("By DSP"));
  const drawAll = addCharts(section, [
    dots(capitalized(words.results), "results", `${capitalized(words.results)} per campaign`),
    dots("Share of spend", "spend_share_pct", "% of all spend"),
    dots(words.cost, "cost_per_result", capitalized(words.cost_unit)),
  ]);
  section.append(note("Spend includes fees. Whiskers are 95% intervals. The figures are in dsps.csv."));
  return drawAll;
}

// Results along each grid key: lines for numbers, and rows of dots for anything else.

// Numbers that span this ratio or more get a logarithmic axis.
const LOG_RATIO = 30;
const MOST_LABELLED_NUMBERS = 8;

function gridMeasures({ words, yardstick, keys }) {
  const Results = capitalized(words.results);
  return [
    ["ceiling_pct", `Share of the ${yardstick}`, `% of the ${yardstick}`],
    ["results_pct", `${Results} against the baseline`, `% of the baseline's ${words.results}`],
    ["results", Results, `${Results} per campaign`],
    ["cost_per_result", words.cost, words.cost_unit],
    ["spent_pct", "Budget spent", "% of the budget"],
  ]
    .filter(([column]) => column in keys[0].measures)
    .map(([column, name, unit]) => ({ column, name, unit: capitalized(unit) }));
}

function drawAlong(plot, { key, numbers, labels }, series, unit) {
  if (!numbers) return drawDots(plot, { labels, series, xTitle: unit });
  const xaxis = axis(clipped(key, 44), {
    type: numbers[0] > 0 && numbers.at(-1) >= LOG_RATIO * numbers[0] ? "log" : "linear",
    showgrid: false,
    zeroline: false,
    ...(numbers.length <= MOST_LABELLED_NUMBERS && { tickvals: numbers, ticktext: labels }),
  });
  return drawLines(plot, { x: numbers, series, xaxis, yTitle: unit });
}

function gridSection(section, grid) {
  const measures = gridMeasures(grid);
  let measure = measures[0];
  const charts = grid.keys.map((along) => ({
    title: along.key,
    remark: [
      along.isPooled ? "Means over the other keys, with the worst and best case." : "With 95% intervals, given more than one repetition.",
      along.labels.length < along.allValues &&
        `Shows ${along.labels.length} of ${whole(along.allValues)} values; all are in summary.csv.`,
    ]
      .filter(Boolean)
      .join(" "),
    draw: (plot) => drawAlong(plot, along, seriesOf(grid.algorithms, along.measures[measure.column]), measure.unit),
  }));
  const pick = (index) => {
    measure = measures[index];
    drawAll();
  };
  const names = measures.map(({ name }) => name);
  section.append(heading("Along the grid", chooser("Show", names, 0, pick)));
  const drawAll = addCharts(section, charts, "wide");
  return drawAll;
}
